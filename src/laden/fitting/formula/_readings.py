"""The ways in which derivatives are taken inside a record, and how precise each of them is.

A *reading* is one such way: true derivatives on windows of one size, or a solver's own differences. Its
precision is measured. The derivatives are taken again, more roughly and on data with a second dose of its
noise, and what that changes in the residual no formula could explain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from laden.data._instrument import Instrument
from laden.data._subsamples import random_patches
from laden.equation._library import Library
from laden.equation._profiles import NO_BREAKS, Breaks, Profiles
from laden.equation._term import Model, Term
from laden.fitting.formula._columns import FULL_POINTS, Columns, FieldColumns, StencilColumns
from laden.fitting.formula._inner_fit import InnerFit, kinetic_term
from laden.fitting.formula._inner_rows import InnerRows
from laden.fitting.formula._rows import SOLVER_ERROR
from laden.grid._cell import Cell
from laden.grid._mesh import Mesh

PRECISION_MARGIN = 3.0
"""A formula fits if its misfit is within so many times the precision of its reading."""

LINES = "three-point differences in space"
"""The scheme of a method of lines. Any other scheme is a cell, which has its own differences in time too."""

# A rougher difference has one point fewer on each side.
_ROUGHER_POINTS = FULL_POINTS - 2
# The least nodes along each side of a window. A smaller one does not hide the waves that the mesh leaves
# unresolved.
_LEAST_WINDOW = 5
# The nodes at which a cell's differences are taken, which are far more than there are terms.
_PATCH_COUNT = 1000
# The samples for each term and for the left side. Among dozens of terms, some would fit fewer by chance.
_SAMPLES_PER_TERM = 5
# The most half waves of a varying coefficient, on a line and in a plane. There are fewer than on a whole
# domain, since the profiles must be continued over the margins that the differences lose.
_MOST_HALF_WAVES = {1: 24, 2: 8}

Recordings = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a formula of the inner nodes is fitted to.

    Attributes:
        recordings: The fields (T, *space, d).
        windows: The sizes of window over which the residual may be averaged. The best is taken.
        instrument: Their noise.
        variants: If a model has freed the recordings of their noise, the same again, with the model moved by
            a standard error in each direction.
        inputs: The recordings' drives. What they explain at each node is set aside.
        is_complex: Whether each two fields are the parts of a complex one.
    """

    recordings: Recordings
    windows: Sequence[Sequence[int]]
    instrument: Instrument
    variants: Sequence[Recordings] = ()
    inputs: Recordings | None = None
    is_complex: bool = False

    @property
    def is_noisy(self) -> bool:
        return bool(self.instrument.noise.any())

    @cached_property
    def noisier(self) -> Recordings:
        """The recordings with as much noise again."""
        if not self.is_noisy:
            return self.recordings
        return self.instrument.with_more_noise(self.recordings)


class Examination(NamedTuple):
    """A model whose scatter covers the errors of its derivatives, and the misfit that imprecision makes."""

    model: Model
    precision: float


class DerivativeReading:
    """One way of taking the data's derivatives.

    Args:
        evidence: The data.
        library: The terms that are offered.
        columns_of: Takes the derivatives of some recordings, by differences of up to so many points.
        profiles: The functions (count, *space) by which a coefficient may vary, from the constant on.
        scheme: The solver's differences in words, or an empty text for true derivatives.
        breaks: The places near which there are no samples.
    """

    def __init__(
        self,
        evidence: Evidence,
        library: Library,
        columns_of: Callable[[Recordings, int], Columns],
        profiles: np.ndarray,
        scheme: str = "",
        breaks: Breaks = NO_BREAKS,
    ) -> None:
        self.scheme = scheme
        self._evidence = evidence
        self._library = library
        self._columns_of = columns_of
        self._breaks = breaks
        self._kinetic_model = Model(kinetic_term(library))
        columns = columns_of(evidence.recordings, FULL_POINTS)
        self._profiles = InnerRows(columns, profiles).centred_profiles(self._kinetic_model.kinetic)
        self._rows = self._rows_on(columns)

    @staticmethod
    def of_fields(
        evidence: Evidence,
        library: Library,
        mesh: Mesh,
        window: Sequence[int],
        scheme: str = "",
        medium: Breaks | None = None,
    ) -> "DerivativeReading":
        """Return the reading that averages over windows.

        Args:
            evidence: The data.
            library: The terms that are offered.
            mesh: It gives the steps, and the axes that have Fourier derivatives since they are rings.
            window: The nodes of a window, in time and along each axis.
            scheme: `LINES`, or an empty text for true derivatives.
            medium: If the coefficients may vary in space, the places where they may do so abruptly.
        """
        sizes = np.maximum(window, _LEAST_WINDOW).tolist()
        breaks = medium or NO_BREAKS
        jumps = np.isin(np.arange(mesh.points), breaks.sites) if breaks.sites else None

        def columns_of(recordings: Recordings, points: int) -> Columns:
            return FieldColumns(
                recordings,
                mesh,
                sizes,
                library.law,
                points,
                is_method_of_lines=scheme == LINES,
                jumps=jumps,
                inputs=evidence.inputs,
                covers_all_nodes=medium is not None,
            )

        half_waves = 0
        if medium is not None:
            half_waves = min(_MOST_HALF_WAVES[mesh.dimensions], max(mesh.shape) // 3)
        # No sample lies on a single site, so only the steps can be fitted.
        profiles = Profiles(mesh, half_waves, breaks=Breaks(breaks.steps)).nodes
        return DerivativeReading(evidence, library, columns_of, profiles, scheme, breaks)

    @staticmethod
    def of_cell(evidence: Evidence, library: Library, mesh: Mesh, cell: Cell) -> "DerivativeReading":
        """Return the reading in the differences of the triangle or the box."""

        def columns_of(recordings: Recordings, _points: int) -> Columns:
            patches = random_patches(recordings, np.full(1 + mesh.dimensions, 3), _PATCH_COUNT)
            return StencilColumns(patches, cell, mesh)

        return DerivativeReading(
            evidence, library, columns_of, Profiles(mesh, 0).nodes, f"the {cell.name} cell"
        )

    def fit(self, floor: float = SOLVER_ERROR) -> InnerFit:
        """Return the fit on this reading, in which no term is added to explain a misfit below `floor`."""
        return InnerFit(self._rows, self._library, floor, self._breaks, self._evidence.is_complex)

    def can_test(self, model: Model) -> bool:
        """Return whether there are enough samples to tell a formula of this length from chance."""
        return self._rows(self._kinetic_model, []).size >= _SAMPLES_PER_TERM * (model.length + 1)

    @cached_property
    def floor(self) -> float:
        """The misfit that is not worth explaining, by the precision of the left side alone."""
        change = self._disturbed_rows(self._kinetic_model, []) - self._rows(self._kinetic_model, [])
        return max(SOLVER_ERROR, float(np.linalg.norm(change)) / PRECISION_MARGIN)

    def examined(self, model: Model) -> Examination:
        """Return a model with the errors of its coefficients complete, and the precision of its residual."""
        residual = self._rows(model, []).ravel()
        changes = [self._disturbed_rows(model, []).ravel() - residual]
        scatter = model.scatter
        if self._evidence.variants:
            variants = [self._rows_of(recordings, FULL_POINTS) for recordings in self._evidence.variants]
            moves = np.array([rows(model, []).ravel() - residual for rows in variants])
            scatter = self._changes_of_coefficients(model, moves)
            changes += list(moves)

        rougher_rows = self._disturbed_rows
        if self._evidence.is_noisy:
            rougher_rows = self._rows_of(self._evidence.recordings, _ROUGHER_POINTS)
        rougher_model = InnerFit(rougher_rows, self._library, SOLVER_ERROR).refitted(model)
        bias = rougher_model.coefficients - model.coefficients
        return Examination(replace(model, scatter=np.vstack([scatter, bias])), float(np.linalg.norm(changes)))

    def _changes_of_coefficients(self, model: Model, moves: np.ndarray) -> np.ndarray:
        """Return the changes (moves, terms) that make up for some moves (moves, samples) of the residual."""
        terms: Sequence[Term] = model.terms
        matrix = self._rows(model, terms)[..., :-1].reshape(moves.shape[1], len(terms))
        sizes = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        return np.linalg.lstsq(matrix / sizes, moves.T)[0].T / sizes

    @cached_property
    def _disturbed_rows(self) -> InnerRows:
        return self._rows_of(self._evidence.noisier, _ROUGHER_POINTS)

    def _rows_of(self, recordings: Recordings, points: int) -> InnerRows:
        return self._rows_on(self._columns_of(recordings, points))

    def _rows_on(self, columns: Columns) -> InnerRows:
        is_clean = not (self._evidence.is_noisy or self._evidence.variants)
        return InnerRows(columns, self._profiles, is_clean)
