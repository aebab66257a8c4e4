"""The small disturbances of one solution, for any Bloch wavenumber.

On a solution of wavenumber κ, a disturbance is exp(λt)·Σ v_m·exp(i(m + phase)κx). Its *Bloch phase* is the
Bloch wavenumber as a share of κ. A travelling wave is steady in its own frame, so its λ are the eigenvalues
of one step. An oscillation's are Floquet exponents.

Four kinds of modes say nothing about stability, and are told apart here or in `_hill`: the neutral modes of
symmetries, the scheme's parasitic modes, artefacts of cutting off the series, and growth that lies within
the model's own error. The *usual rate* is the size against which λ is measured, about the solution's angular
frequency. In array shapes, m counts the Fourier modes, n a cell's vertices, and d the field's components.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import scipy.linalg

from laden.analysis._checking import TINY, expected_error
from laden.analysis._hill import (
    Eigenpairs,
    OffsetBlocks,
    blocks_by_offset,
    gradient_and_hessian,
    periodic_modes,
    row_blocks,
    steady_modes,
)
from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._scheme import Scheme

# A harmonic of the solution is significant if it has at least this share of the largest one's size.
_FAINTEST_HARMONIC = 1e-3

# A disturbance gets this factor times the solution's significant harmonics, plus the spare ones, so that the
# modes which the solution couples lie well inside its series.
_HARMONICS_FACTOR = 1.5
_SPARE_HARMONICS = 4

# The bounds on a disturbance's highest harmonic. The upper one limits the eigenvalue problem, whose cost
# grows with the cube of its size.
_FEWEST_HARMONICS = 6
_MOST_HARMONICS = 48

# A disturbance's wavenumbers stay below this share of π/Δx, near which the mesh takes one mode for another.
# Even on the coarsest mesh it keeps two harmonics, since the last one belongs to the series' end.
_RESOLVED_SHARE = 0.8
_FEWEST_RESOLVED_HARMONICS = 2

# The series' end is what lies beyond this share of its highest harmonic.
_SERIES_END = 0.75

# A mode with more than this share of its power at the series' end is an artefact of the cut.
_MOST_POWER_AT_END = 0.01

# A mode is neutral if its cosine with the symmetries' directions exceeds `_NEUTRAL_COSINE`, and its |λ| is
# below `_NEUTRAL_RATE` times the usual rate. Looser bounds would hide true, slow instabilities.
_NEUTRAL_COSINE = 0.999
_NEUTRAL_RATE = 0.03

# Errors split the repeated eigenvalue 0 of the symmetries into a small cluster. All modes within this many
# times the distance of the farthest neutral one belong to it.
_NEUTRAL_CLUSTER = 3.0

# The shifts in x and t are central differences over this share of the disturbance's finest scales. They then
# err by about its square.
_SHIFT_NUDGE = 1e-4

# Directions of symmetries that are independent by less than this count once. A travelling wave's shifts in x
# and in t, for one, are the same.
_DEPENDENT_DIRECTIONS = 1e-3

# Growth below this share of the usual rate is rounding. A repeated eigenvalue moves by a root of the error in
# its matrix, so the bound is far above machine precision.
_ROUNDING_GROWTH = 3e-5

# A mode is bound if less than this share of its power lies in the outer half of the period. A free wave has
# about half of its power there.
_BOUND_OUTER_POWER = 0.05

# A formula may be stepped at any Δt, and takes this many steps through an oscillation's period. More would
# cost time in proportion, and fewer would leave a larger error of the scheme in the exponents.
_STEPS_PER_PERIOD = 320

# An oscillation's Hessian is sampled this many times for each of its harmonics in time. With one sample more,
# that resolves twice its highest harmonic, which a cubic force puts into the Hessian.
_TIMES_PER_HARMONIC = 4

_SolutionSeries = TypeVar("_SolutionSeries", Profile, LocalisedProfile, Oscillation)


def disturbances_of(system: DiscreteSystem, shape: Profile | Oscillation) -> "BlochDisturbances[Any]":
    """Return the disturbances of a solution, for a model on a ring."""
    if isinstance(shape, LocalisedProfile):
        return _LocalisedDisturbances(system, shape)
    if isinstance(shape, Profile):
        return _WaveDisturbances(system, shape)
    return _OscillationDisturbances(system, shape)


def _needed_harmonics(shape: Profile | Oscillation) -> float:
    """Return the number of harmonics in space that a solution's disturbances need, whatever the mesh."""
    if isinstance(shape, LocalisedProfile) and shape.step is not None:
        # A kink's series is only a correction to its tanh, and so does not tell how sharp the kink is.
        return _MOST_HARMONICS
    sizes = np.abs(shape.coefficients).max(-1)
    sizes_in_space = sizes.reshape(-1, sizes.shape[-1]).max(0)
    is_significant = sizes_in_space >= _FAINTEST_HARMONIC * sizes_in_space[1:].max()
    needed = _HARMONICS_FACTOR * np.flatnonzero(is_significant)[-1] + _SPARE_HARMONICS
    return np.clip(needed, _FEWEST_HARMONICS, _MOST_HARMONICS)


class BlochDisturbances(ABC, Generic[_SolutionSeries]):
    """The disturbances of one solution. A subclass supplies the eigenvalue problem of its kind of solution.

    Args:
        system: The model, on a ring.
        shape: The solution.
        scheme: The equations whose tangent is taken.
        usual_rate: The size against which an exponent λ counts as small or large.
        start_time: The time at which the disturbances start.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        shape: _SolutionSeries,
        scheme: Scheme,
        usual_rate: float,
        start_time: float,
    ) -> None:
        self._shape: _SolutionSeries = shape
        self._scheme = scheme
        self._usual_rate = usual_rate
        self._start_time = start_time

        resolved_harmonics = _RESOLVED_SHARE * np.pi / system.mesh.dx / shape.wavenumber
        highest = max(int(min(_needed_harmonics(shape), resolved_harmonics)), _FEWEST_RESOLVED_HARMONICS)

        # The places along one period are enough for the product of two modes, and of a mode and the solution.
        solution_harmonics = shape.coefficients.shape[-2]
        self._x = shape.length * np.fft.fftfreq(2 * (highest + max(highest + 1, solution_harmonics)))
        if shape.sites is not None:
            # A lattice has as many modes as sites, and no series is cut off.
            self._x = shape.sites
            highest = len(shape.sites) // 2
        self._mode_numbers = np.arange(-highest, highest + 1)

        # Growth does not count if, as a share of the usual rate, it is below a tenth of the model's expected
        # error.
        self._least_growth = usual_rate * max(_ROUNDING_GROWTH, expected_error(system) / 10)
        self._modes_at_zero_phase = self.modes(0.0)
        self._neutral_radius = self._radius_of_neutral_modes()

    @abstractmethod
    def _all_modes(self, phase: float, across: float) -> Eigenpairs:
        """Return the `modes`, together with the artefacts of the series' end."""

    def modes(self, phase: float, across: float = 0.0) -> Eigenpairs:
        """Return the resolved modes for a Bloch phase and, in a plane, a wavenumber `across` the wave."""
        rates, vectors = self._all_modes(phase, across)
        if self._shape.sites is not None:
            return Eigenpairs(rates, vectors)

        mode_numbers = self._mode_numbers
        power = (np.abs(vectors) ** 2).reshape(len(rates), len(mode_numbers), -1).sum(-1)
        is_at_end = np.abs(mode_numbers) > _SERIES_END * mode_numbers[-1]
        is_resolved = power[:, is_at_end].sum(1) < _MOST_POWER_AT_END * power.sum(1)
        return Eigenpairs(rates[is_resolved], vectors[is_resolved])

    def growth(self, rates: np.ndarray) -> float:
        """Return the largest Re λ of these rates, or zero if it is neutral or within the model's error."""
        is_beyond_neutral = np.abs(rates) > self._neutral_radius
        largest = float(rates[is_beyond_neutral].real.max(initial=0))
        if largest > self._least_growth:
            return largest
        return 0.0

    @cached_property
    def _fourier_modes(self) -> np.ndarray:
        """The modes at the places of one period, as (x, m)."""
        return np.exp(1j * self._shape.wavenumber * np.outer(self._x, self._mode_numbers))

    def _field(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the field (x, d) of which the modes are changes."""
        return self._shape.at(t, x)

    def bound_frequencies(self) -> np.ndarray:
        """Return the positive frequencies of the modes that stay near x = 0, in rising order."""
        rates, vectors = self._modes_at_zero_phase
        fields = self._fourier_modes @ vectors.reshape(
            len(rates), len(self._mode_numbers), -1
        )  # (rates, x, d)
        power = (np.abs(fields) ** 2).sum(-1)

        # The outer half of the ring, which has the solution in its middle.
        is_outer = np.abs(self._x) > self._shape.length / 4
        is_bound = power[:, is_outer].sum(1) < _BOUND_OUTER_POWER * power.sum(1)
        return np.sort(rates.imag[is_bound & (rates.imag > self._neutral_radius)])

    def _radius_of_neutral_modes(self) -> float:
        """Return the |λ| up to which a mode counts as the neutral mode of a symmetry."""
        rates, vectors = self._modes_at_zero_phase
        along_symmetries = vectors @ self._symmetry_directions().conj()
        cosines = np.linalg.norm(along_symmetries, axis=1) / np.linalg.norm(vectors, axis=1)
        is_neutral = (cosines > _NEUTRAL_COSINE) & (np.abs(rates) < _NEUTRAL_RATE * self._usual_rate)
        return max(_NEUTRAL_CLUSTER * np.abs(rates[is_neutral]).max(initial=0), self._least_growth)

    def _symmetry_directions(self) -> np.ndarray:
        """Return orthonormal columns (m·d, directions) that span the changes which symmetries could make.

        These are the shifts in x and in t, a shift of each component, and with two components a turn of
        their plane, which is that of a complex field's phase. A lattice has no shift in x.
        """
        shape = self._shape
        x = self._x
        # A mode's vector is the mean of its first two rows, so it belongs to the time between them.
        t = np.array(self._start_time + self._scheme.mesh.dt / 2)
        dt = _SHIFT_NUDGE / self._usual_rate
        dx = _SHIFT_NUDGE / shape.wavenumber / len(self._mode_numbers)

        u = self._field(t, x)
        components = u.shape[1]
        changes = [self._field(t + dt, x) - self._field(t - dt, x)]
        if shape.sites is None:
            changes.append(self._field(t, x + dx) - self._field(t, x - dx))
        changes += [np.ones_like(u) * unit for unit in np.eye(components)]
        if components == 2:
            changes.append(u[:, ::-1] * [-1, 1])

        columns = (self._fourier_modes.conj().T @ np.array(changes)).reshape(len(changes), -1).T
        unit_columns = columns / np.maximum(np.linalg.norm(columns, axis=0), TINY)
        return scipy.linalg.orth(unit_columns, _DEPENDENT_DIRECTIONS)


class _WaveDisturbances(BlochDisturbances[Profile]):
    """The disturbances of a travelling wave, in the frame that moves with it."""

    def __init__(self, system: DiscreteSystem, shape: Profile) -> None:
        # A wave that stands has no frequency of its own, so that of a small wave of its length serves too.
        wavevector = shape.wavenumber * np.array([shape.heading])
        linear_frequency = float(np.abs(system.modes(wavevector).omega).min())
        usual_rate = max(abs(shape.wavenumber * shape.speed), linear_frequency)
        super().__init__(system, shape, system.analysed.scheme, usual_rate, start_time=0.0)

    @cached_property
    def _offset_blocks(self) -> OffsetBlocks:
        profile = self._shape
        vertices = profile.xi_at_vertices(self._scheme.cell, self._scheme.mesh)
        _, hessian = gradient_and_hessian(self._scheme, profile(self._x[:, None] + vertices))
        fourier_modes = np.exp(1j * profile.wavenumber * np.outer(vertices, self._mode_numbers))
        return blocks_by_offset(self._scheme, hessian, fourier_modes)

    def _all_modes(self, phase: float, across: float) -> Eigenpairs:
        profile = self._shape
        mesh = self._scheme.mesh
        test_rows, trial_rows, offsets, matrices = self._offset_blocks

        along = profile.wavenumber * phase
        # This is the heading turned by a right angle. On a line `across` is zero, so it has no effect.
        normal = np.array([-profile.heading[-1], profile.heading[0]])[: mesh.dimensions]
        bloch_vector = along * np.array(profile.heading) + across * normal

        # The Bloch factor turns between a pair's vertices, by their offset in the frame that moves.
        turns_in_space = offsets * mesh.steps @ bloch_vector
        turns_by_motion = along * profile.speed * mesh.dt * (trial_rows - test_rows)
        bloch_factors = np.exp(1j * (turns_in_space - turns_by_motion))

        # The four blocks B[i, j] are numbered 2i + j, and each sums the pairs that lie in its rows.
        is_in_block = 2 * test_rows + trial_rows == np.arange(4).reshape(2, 2, 1)
        blocks = np.tensordot(is_in_block * bloch_factors, matrices, 1)
        return steady_modes(blocks, mesh.dt, self._usual_rate)


class _LocalisedDisturbances(BlochDisturbances[LocalisedProfile]):
    """The disturbances of a localised solution's envelope, which is steady in its own frame."""

    def __init__(self, system: DiscreteSystem, shape: LocalisedProfile) -> None:
        # A solution at rest has no frequency of its own, so that of a small wave of its width serves too.
        wavenumber = 1 / shape.step_width
        state = system.rest if shape.turns else shape.states[0]
        linear_frequency = float(
            np.abs(system.modes(wavenumber * np.array([shape.heading]), state).omega).min()
        )
        usual_rate = max(abs(wavenumber * shape.speed), abs(shape.turning), linear_frequency)
        super().__init__(system, shape, system.analysed.scheme, usual_rate, start_time=0.0)

    def _field(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._shape.envelope(x)

    def _all_modes(self, phase: float, across: float) -> Eigenpairs:
        k = self._shape.wavenumber * self._mode_numbers
        by_row = self._shape.tangent_by_row(self._scheme, self._x, k, across)  # (3, x, d, d, m)
        components = by_row.shape[2]

        # In cosines and sines the problem is real unless it has a wavenumber across, and so is solved faster.
        identity = np.eye(len(k))
        cosines = (identity + identity[::-1])[:, k >= 0]
        sines = 1j * (identity - identity[::-1])[:, k > 0]
        to_fourier = np.hstack([cosines, sines])
        tests = np.linalg.solve(to_fourier, self._fourier_modes.conj().T).real

        # r: row, m and n: functions, x: place, a and b: components.
        trials = by_row @ to_fourier
        if not across:
            trials = trials.real
        matrices = np.einsum("mx,rxabn->rmanb", tests, trials, optimize=True)
        before, now, after = matrices.reshape(3, len(k) * components, -1)
        blocks = np.array([[now, after], [before, 0 * now]])

        rates, vectors = steady_modes(blocks, self._scheme.mesh.dt, self._usual_rate)
        in_fourier_modes = to_fourier @ vectors.reshape(len(rates), len(k), components)
        return Eigenpairs(rates, in_fourier_modes.reshape(len(rates), -1))


class _OscillationDisturbances(BlochDisturbances[Oscillation]):
    """The disturbances of a breather or a standing wave, carried through one period in time."""

    def __init__(self, system: DiscreteSystem, shape: Oscillation) -> None:
        scheme = system.stepped_at(shape.period / _STEPS_PER_PERIOD).scheme
        # At t = 0 the oscillation is at rest, where a shift in time would not show in the field.
        super().__init__(system, shape, scheme, abs(shape.frequency), start_time=shape.period / 8)

    @cached_property
    def _hessians(self) -> np.ndarray:
        """L_d's Hessians (t, x, n, d, n, d), on cells that lie evenly over one period in t and in x."""
        shape = self._shape
        scheme = self._scheme
        highest_in_time, _ = shape.highest_harmonics
        time_count = _TIMES_PER_HARMONIC * highest_in_time + 1
        times = self._start_time + np.linspace(0, shape.period, time_count, endpoint=False)
        _, hessians = gradient_and_hessian(scheme, shape.cells(scheme.cell, scheme.mesh, times, self._x))
        return hessians

    def _all_modes(self, phase: float, across: float) -> Eigenpairs:
        mode_numbers = self._mode_numbers
        x = self._x[:, None] + self._scheme.mesh.dx * self._scheme.cell.space_offsets[:, 0]
        fourier_modes = np.exp(1j * self._shape.wavenumber * x[..., None] * (mode_numbers + phase))

        identity = np.eye(len(mode_numbers))
        if phase:
            families = [self._floquet_modes(fourier_modes, identity)]
        else:
            # The solution is even in x, so cosines and sines do not mix: two real problems of half the size.
            cosines = (identity + identity[::-1])[:, mode_numbers >= 0]
            sines = 1j * (identity - identity[::-1])[:, mode_numbers > 0]
            families = [self._floquet_modes((fourier_modes @ mix).real, mix) for mix in (cosines, sines)]

        rates = np.concatenate([family.rates for family in families])
        vectors = np.concatenate([family.vectors for family in families])
        return Eigenpairs(rates, vectors)

    def _floquet_modes(self, basis: np.ndarray, to_fourier: np.ndarray) -> Eigenpairs:
        """Return the Floquet modes that a basis spans, with their vectors in Fourier modes.

        Args:
            basis: The basis functions at the vertices of each cell, (x, n, functions).
            to_fourier: The Fourier coefficients of each basis function, (mode numbers, functions).
        """
        shape = self._shape
        sampled_blocks = np.array([row_blocks(self._scheme, hessian, basis) for hessian in self._hessians])
        count = len(sampled_blocks)
        sample_times = np.arange(count) * shape.period / count
        frequencies = shape.frequency * (np.arange(count) - count // 2)

        def blocks_at(t: float) -> np.ndarray:
            # Dirichlet's kernel gives the trigonometric polynomial through the samples.
            weights = np.cos(np.outer(t - sample_times, frequencies)).mean(1)
            return np.tensordot(weights, sampled_blocks, 1)

        rates, vectors = periodic_modes(blocks_at, self._scheme.mesh.dt, shape.period)
        by_function = vectors.reshape(len(rates), to_fourier.shape[1], -1)  # (rates, functions, d)
        return Eigenpairs(rates, (to_fourier @ by_function).reshape(len(rates), -1))
