"""A short Lagrangian with its terms settled: its coefficients, its misfit and their errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy

from laden.formula._columns import Columns

_PARTS = 8


class Piece(NamedTuple):
    """A term of the Lagrangian, times a profile in x if `profile` numbers one. None stands for damping."""

    term: sympy.Expr | None
    profile: int | None = None


@dataclass(frozen=True, eq=False)
class FormulaFit:
    """L = `kinetic` + Σ coefficient·piece."""

    kinetic: sympy.Expr
    pieces: list[Piece]
    profiles: np.ndarray
    coefficients: np.ndarray
    misfit: float
    scatter: np.ndarray
    """Rows whose squares sum to the coefficients' covariance."""

    @property
    def length(self) -> int:
        return len({piece.term for piece in self.pieces})

    def residual(self, columns: Columns) -> np.ndarray:
        """Of all samples in one row, relative to the left side's norm."""
        matrix, target = self.problem(columns)
        return (target - matrix @ self.coefficients).ravel() / np.linalg.norm(target)

    def problem(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The matrix (samples, d, pieces) and its target, with each field's equation scaled to unit size."""

        def column(piece: Piece, damping: bool = False) -> np.ndarray:
            if piece.term is not None:
                return columns(
                    piece.term, None if piece.profile is None else self.profiles[piece.profile], damping
                )
            others = (
                c * column(p, True)
                for p, c in zip(self.pieces, self.coefficients, strict=True)
                if c and p.term is not None
            )
            return sum(others, columns(self.kinetic, None, True))

        target = -columns(self.kinetic)
        sizes = np.maximum(np.linalg.norm(target, axis=0), 1e-300)
        matrix = np.stack([*map(column, self.pieces), target], -1) / sizes[:, None]
        return matrix[..., :-1], matrix[..., -1]

    def refitted(self, columns: Columns) -> "FormulaFit":
        """The misfit comes from leaving out each eighth of the samples in turn, and so does the scatter."""
        matrix, target = self.problem(columns)
        norms = np.maximum(np.linalg.norm(matrix, axis=(0, 1)), 1e-300)
        rows = np.concatenate([matrix / norms, target[..., None]], -1)
        parts = [
            np.asarray(np.linalg.qr(part.reshape(-1, rows.shape[-1]), mode="r"))
            for part in np.array_split(rows, min(_PARTS, len(rows)))
        ]

        def solved(chosen: list[np.ndarray]) -> np.ndarray:
            stacked = np.vstack(chosen or parts)
            return np.linalg.lstsq(stacked[:, :-1], stacked[:, -1], rcond=1e-11)[0]

        whole, without = (
            solved(parts),
            np.array([solved(parts[:i] + parts[i + 1 :]) for i in range(len(parts))]),
        )
        missed = np.linalg.norm(
            [np.linalg.norm(part @ np.append(c, -1)) for part, c in zip(parts, without, strict=True)]
        )
        scatter = (without - without.mean(0)) * np.sqrt(1 - 1 / len(parts)) / norms
        misfit = float(missed / np.linalg.norm(target))
        return replace(self, coefficients=whole / norms, misfit=misfit, scatter=scatter)
