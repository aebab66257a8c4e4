"""Find the short Lagrangian whose Euler–Lagrange equation the data obeys."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import sympy

from laden.formula._columns import Columns
from laden.formula._sparse import PRICE, sparse_fit
from laden.formula._terms import leading_terms
from laden.lagrangians._algebra import field_names, parse
from laden.variational._laws import Law

_PARTS = 8
_U = sympy.Symbol("u")


class Piece(NamedTuple):
    """A term of the Lagrangian, times a profile in x if `profile` numbers one. None stands for damping."""

    term: sympy.Expr | None
    profile: int | None = None


@dataclass(frozen=True)
class FormulaFit:
    """L = `kinetic` + Σ coefficient·piece."""

    kinetic: sympy.Expr
    pieces: list[Piece]
    profiles: np.ndarray
    coefficients: np.ndarray
    misfit: float
    scatter: np.ndarray
    """Rows whose squares sum to the coefficients' covariance."""

    def score(self, floor: float) -> float:
        return max(self.misfit, floor / 10) * PRICE ** len({piece.term for piece in self.pieces})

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
        return FormulaFit(
            self.kinetic,
            self.pieces,
            self.profiles,
            whole / norms,
            float(missed / np.linalg.norm(target)),
            scatter,
        )


def _without(matrix: np.ndarray, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """What the columns of these blocks cannot explain."""
    if not blocks:
        return matrix
    joined = np.column_stack(blocks)
    basis, values, _ = np.linalg.svd(
        joined / np.maximum(np.linalg.norm(joined, axis=0), 1e-300), full_matrices=False
    )
    basis = basis[:, values > 1e-10]
    return matrix - basis @ (basis.T @ matrix)


class FormulaSearch:
    """Each field's equation picks its own terms.

    They are then joined into one Lagrangian and fitted again.
    """

    def __init__(
        self,
        columns: Columns,
        d: int,
        law: Law,
        damped: bool,
        profiles: np.ndarray,
        floor: float,
        mass_varies: bool = True,
    ) -> None:
        self._columns, self._leading, self._profiles, self._floor = (
            columns,
            leading_terms(d, law),
            profiles,
            floor,
        )
        self._damped, self._law, self._mass_varies = damped, law, mass_varies
        self._values: dict[Any, np.ndarray] = {}

    def _column(self, term: sympy.Expr) -> np.ndarray:
        if term not in self._values:
            with np.errstate(all="ignore"):
                column = self._columns(term)
            self._values[term] = column if np.isfinite(column**2).all() else np.zeros(column.shape)
        return self._values[term]

    def _block(self, term: sympy.Expr) -> np.ndarray:
        if (term, "varying") not in self._values:
            self._values[term, "varying"] = np.stack(
                [self._columns(term, profile) for profile in self._profiles], -1
            )
        return self._values[term, "varying"]

    def _equation(
        self, c: int, terms: Sequence[sympy.Expr], varying: Sequence[sympy.Expr]
    ) -> tuple[dict[sympy.Expr, float], float]:
        fixed = [self._block(term)[:, c] for term in varying] + [
            self._columns(self._leading[c], None, True)[:, c] for _ in range(self._damped)
        ]
        target = -self._column(self._leading[c])[:, c]
        matrix = _without(np.column_stack([*(self._column(term)[:, c] for term in terms), target]), fixed)
        share = np.linalg.norm(matrix[:, -1]) / np.maximum(np.linalg.norm(target), 1e-300)
        # On few modes a term like u_ttxx can stand in for the left side, so such terms wait until they are
        # needed.
        static = [
            j for j, term in enumerate(terms) if not any("_t" in symbol.name for symbol in term.free_symbols)
        ]
        apart = np.abs(matrix[:, -1] @ matrix) <= (1 - 1e-9) * np.linalg.norm(
            matrix, axis=0
        ) * np.linalg.norm(matrix[:, -1])
        for offered in (static, [j for j in range(len(terms)) if apart[j] or j in static]):
            found, misfit = sparse_fit(matrix[:, offered], matrix[:, -1], self._floor / max(share, 1e-300))
            if misfit * share <= self._floor and len(found) <= 4:
                break
        return {terms[offered[j]]: value for j, value in found.items()}, float(misfit * share)

    def _varying(self, terms: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """The terms whose coefficients depend on x: first the usual and all used ones, then fewer."""
        names, fields = field_names(len(self._leading)), range(len(self._leading))
        usual = [f"{u}^2 + {v}^2, {u}_x^2 + {v}_x^2" for u, v in zip(names[::2], names[1::2], strict=False)]
        usual = usual if self._law.paired else [f"{u}^2, {u}_x^2, {u}" for u in names]
        varying = [
            *map(parse, ", ".join(usual).split(", ")),
            *self._leading * (self._law.order == 2 and self._mass_varies),
        ]
        used = list(dict.fromkeys(term for c in fields for term in self._equation(c, terms, varying)[0]))
        varying = list(dict.fromkeys([*varying, *used]))
        constant = [term for term in varying if term not in self._leading]

        def misfit(kept: list[sympy.Expr]) -> float:
            return max(self._floor, *(self._equation(c, constant, kept)[1] for c in fields))

        least = misfit(varying)
        while varying:
            trials = {term: misfit([other for other in varying if other != term]) for term in varying}
            if trials[term := min(trials, key=trials.__getitem__)] > PRICE * least:
                break
            varying.remove(term)
        return varying

    def _rescaled(self, found: Sequence[sympy.Expr], reach: float) -> list[sympy.Expr]:
        """cos(au) and exponentials with the scales a that best suit one field, beside its derivatives."""
        kept = [self._column(term)[:, 0] for term in found if term.free_symbols != {_U}]
        kept += [self._columns(self._leading[0], None, True)[:, 0]] * self._damped
        target, terms = -self._column(self._leading[0])[:, 0], []
        for family, scales in (
            (lambda a: [sympy.cos(a * _U), sympy.sin(a * _U)], np.geomspace(0.5, 16, 12)),
            (lambda a: [sympy.exp(a * _U), sympy.exp(2 * a * _U)], np.linspace(-4.4, 4.4, 12)),
        ):

            def misfit(scale: float, family: Callable[[sympy.Float], list[sympy.Expr]] = family) -> float:
                own = [self._columns(term)[:, 0] for term in family(sympy.Float(scale / reach))]
                return float(np.sum(_without(target, [*kept, *own]) ** 2))

            i = int(np.clip(np.argmin(list(map(misfit, scales))), 1, len(scales) - 2))
            best = scipy.optimize.minimize_scalar(
                misfit, bounds=scales[[i - 1, i + 1]], options={"xatol": 1e-7, "maxiter": 14}
            )
            terms += family(sympy.Float(f"{best.x / reach:.7g}"))
        return terms

    def _masses(self, equations: list[dict[sympy.Expr, float]]) -> np.ndarray:
        """The weights of the fields' kinetic terms, from the terms that their equations share."""
        d, rows = len(equations), defaultdict(list)
        for c, equation in enumerate(equations):
            for term, value in equation.items():
                rows[term].append((c, np.log(abs(value))))
        links = [
            (np.eye(d)[a] - np.eye(d)[b], vb - va) for (a, va), *others in rows.values() for b, vb in others
        ]
        logs = (
            np.linalg.lstsq(np.array([row for row, _ in links]), np.array([v for _, v in links]))[0]
            if links
            else np.zeros(d)
        )
        logs = np.repeat(logs.reshape(-1, 2).mean(1), 2) if self._law.paired else logs
        return np.exp(logs - logs[0])

    def run(self, terms: Sequence[sympy.Expr], reach: float | None) -> FormulaFit:
        """With the field's `reach`, scales inside sines and exponentials are fitted too, if needed."""
        varying = self._varying(terms) if len(self._profiles) else []
        found = [self._equation(c, terms, varying) for c in range(len(self._leading))]
        potential = [term for term in found[0][0] if term.free_symbols == {_U}]
        if reach and len(found) == 1 and not varying and len(potential) > 2:
            found = [self._equation(0, [*terms, *self._rescaled(list(found[0][0]), reach)], varying)]
        masses = self._masses([equation for equation, _ in found])
        kinetic = sympy.Add(
            *(mass * term for term, mass in dict(zip(self._leading, map(float, masses), strict=True)).items())
        )
        used = dict.fromkeys(
            [
                *(term for equation, _ in found for term in equation),
                *(t for t in varying if t not in self._leading),
            ]
        )
        pieces = [
            *map(Piece, used),
            *(Piece(term, j) for term in varying for j in range(len(self._profiles))),
        ]
        pieces += [Piece(None)] * self._damped
        fit = FormulaFit(kinetic, pieces, self._profiles, np.zeros(len(pieces)), np.inf, np.zeros(0))
        for _ in range(1 + 2 * self._damped):
            fit = fit.refitted(self._columns)
        return fit
