"""Choose the rule at each end of the mesh: one of the mirrors, a ring, or a learned end.

Any rule can be tried on a model of the inner nodes. A rule is measured by the error
near its end, in short predictions from the times at which the field moves most there.

A mirror continues a row beyond its end by reflection, as Dirichlet's and Neumann's conditions do. An open end
is handed the data's own values. An axis has the sides 0 and 1, which are its left end and its right end.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.data._splitting import Span
from laden.fitting._segments import Segments, rows_for
from laden.grid._ends import AUTO, LEARNED, MIRRORS, RULES, End
from laden.grid._mesh import Mesh
from laden.simulators._data_summary import NODES_NEAR_END
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._verdict import TRUSTED_ERROR

_OPEN = RULES["open"]

# One error is clearly larger than another from this ratio on. The errors come from only a few segments, so a
# smaller ratio could be chance.
_CLEAR_ERROR_RATIO = 2.0

# An end is lawless, which is to say that it obeys no rule, if its error is this many times the inside's, and
# this many times the error that is left when it is open. An error within this factor of the noise is sound.
_LAWLESS_RATIO = 3.0

# An end whose error is below this share of the worst end's is not what spoils a prediction.
_SLIGHT_SHARE = 0.1

# A prediction lasts for about one radian of the field's typical wave, within these bounds on its rows. That
# lets a wrong rule show, and keeps its error near the end.
_SEGMENT_RADIANS = 1.0
_LEAST_SEGMENT_ROWS = 7
_MOST_SEGMENT_ROWS = 30

# The segments for each end, by the number of dimensions. An edge of a plane has many nodes, and its
# predictions cost more.
_SEGMENTS_PER_END = {1: 2, 2: 1}

# The search for those segments looks at this many recordings, which bounds its cost.
_MOST_RECORDINGS = 20


class _ZoneErrors(NamedTuple):
    """The errors of short predictions along one axis, relative to the field.

    The inside is the middle third of the axis. Its mean squared error is added to all three, so that an
    error which is the same everywhere makes no end stand out.

    Attributes:
        left: The error near side 0.
        right: The error near side 1.
        inside: The error at the worst node of the inside.
    """

    left: float
    right: float
    inside: float


class EndFinder:
    """Finds the ends that suit a data set, given a model of its inner nodes."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._is_still = dataset.still_ends

    def with_best_ends(self, system: DiscreteSystem) -> DiscreteSystem:
        """Return the system with the mirrors or rings that suit the data best, among the declared kinds."""
        system = system.with_ends([_OPEN if end.learned else end for end in self._dataset.mesh.ends])
        for axis in range(system.mesh.dimensions):
            system = self._with_best_rules(system, axis)
        return system

    @property
    def likeliest_mesh(self) -> Mesh:
        """The mesh with the ends that the data suggests by itself, before any model tests them."""
        ends: list[End] = []
        for axis in range(self._dataset.mesh.dimensions):
            ends += self._first_guess(axis)
        return self._dataset.mesh.with_ends(ends)

    def mesh_with_learned_ends(self, mesh: Mesh, wanted: Sequence[bool]) -> Mesh:
        """Return the mesh of a line with some of its ends marked as learned.

        An end is learned if that is wanted, the waves reach it, and the user's declaration allows it. If that
        holds for neither end, the mesh stays as it is.

        Args:
            mesh: The mesh, with the best of the plain rules.
            wanted: For the left end and the right one, whether it should be learned.
        """
        ends = []
        for side in (0, 1):
            end = mesh.ends[side]
            if mesh.axes[0].periodic:  # a ring that is cut open needs a rule at both ends
                end = self._allowed_rules(0, side)[0]
            if wanted[side] and self._dataset.reached_ends[0, side]:
                end = self._as_learned(end, side)
            ends.append(end)
        if not any(end.learned for end in ends):
            return mesh
        return mesh.with_ends(ends)

    def lawless_ends(self, system: DiscreteSystem) -> np.ndarray:
        """Return whether each end (dimensions, 2) fails to obey the rule that the system has for it.

        That is so if the error of a prediction arises there, and handing the end the data's own values mends
        it.
        """
        # The errors are (dimensions, 3), with the columns left, right and inside.
        axes = range(system.mesh.dimensions)
        ruled_errors = np.array([self._errors(system, axis) for axis in axes])
        open_errors = np.array([self._errors_with_rule(system, axis, _OPEN) for axis in axes])
        end_errors = ruled_errors[:, :2]
        inside_errors = ruled_errors[:, 2:]
        noise = self._dataset.noise_share
        is_mended = ruled_errors > _LAWLESS_RATIO * np.hypot(open_errors, noise)

        # A beam spreads an end's error to the inside at once. The ends are still to blame if opening them
        # mends the inside, and leaves it sound.
        stands_out = end_errors > _LAWLESS_RATIO * inside_errors
        is_sound_if_open = open_errors[:, 2:] < max(TRUSTED_ERROR, _LAWLESS_RATIO * noise)
        spoils_inside = is_mended[:, 2:] & is_sound_if_open
        matters = end_errors >= _SLIGHT_SHARE * end_errors.max()
        is_lawless = (stands_out | spoils_inside) & is_mended[:, :2] & matters

        # A ring cannot fail at one end alone.
        is_ring = [axis.periodic for axis in system.mesh.axes]
        is_broken_ring = is_lawless.any(axis=1) & is_ring
        return is_lawless | is_broken_ring[:, None]

    def _as_learned(self, end: End, side: int) -> End:
        """Return the learned end that replaces a plain one, or the plain one if the user insists on it."""
        declared = self._dataset.declared_ends[0][side]
        if declared in (AUTO, LEARNED):
            # An end that stays put is held, which is to say that its derivative of order 0 vanishes.
            vanishing = (0,) if self._is_still[0, side] else ()
            return End(LEARNED, vanishing, learned=True)
        if declared == "dirichlet":  # its node stays held, and the equations beside it are learned
            return replace(end, learned=True)
        return end

    def _allowed_rules(self, axis: int, side: int) -> list[End]:
        """Return an end's declared rule, or else the mirrors that the data allows, the most usual first.

        A mirror that holds its node is allowed only if the end stays put, and the others only if it moves.
        """
        declared = self._dataset.declared_ends[axis][side]
        if declared not in (AUTO, LEARNED):
            return [RULES[declared]]
        mirrors = [RULES[kind] for kind in MIRRORS]
        return [mirror for mirror in mirrors if bool(mirror.held_count(1)) == self._is_still[axis, side]]

    def _may_be_ring(self, axis: int) -> bool:
        """Return whether the user has left an axis' ends undeclared, and the data looks periodic there."""
        if self._dataset.declared_ends[axis] != (AUTO, AUTO):
            return False
        return bool(self._dataset.rings[axis] or self._dataset.mesh.axes[axis].jump.any())

    def _first_guess(self, axis: int) -> Sequence[End]:
        """Return an axis' two ends as a ring if the data allows one, and otherwise as the usual mirrors."""
        if self._is_declared_ring(axis) or self._may_be_ring(axis):
            return self._dataset.mesh.axes[axis].ends
        return [self._allowed_rules(axis, side)[0] for side in (0, 1)]

    def _is_declared_ring(self, axis: int) -> bool:
        return self._dataset.mesh.axes[axis].periodic and AUTO not in self._dataset.declared_ends[axis]

    def _with_best_rules(self, system: DiscreteSystem, axis: int) -> DiscreteSystem:
        """Return the system with the best rules at both ends of one axis.

        The `_first_guess` stays unless its ends are clearly what makes the error.
        """
        if self._is_declared_ring(axis):
            return system

        left_rules = self._allowed_rules(axis, 0)
        right_rules = self._allowed_rules(axis, 1)
        may_be_ring = self._may_be_ring(axis)
        guess = _with_rules(system, axis, *self._first_guess(axis))
        if len(left_rules) == len(right_rules) == 1 and not may_be_ring:
            return guess

        guess_errors = self._errors(guess, axis)
        if max(guess_errors.left, guess_errors.right) <= _CLEAR_ERROR_RATIO * guess_errors.inside < np.inf:
            return guess
        if np.isinf(guess_errors.inside) and np.isinf(self._errors_with_rule(system, axis, _OPEN).inside):
            return guess  # it is not the ends that make the prediction fail

        # A short prediction keeps the two ends apart, so one run tries a rule on both.
        rules = dict.fromkeys(left_rules + right_rules)
        errors = {rule: self._errors_with_rule(system, axis, rule) for rule in rules}
        left = min(left_rules, key=lambda rule: errors[rule].left)
        right = min(right_rules, key=lambda rule: errors[rule].right)

        mirror_error = errors[left].left + errors[right].right
        beats_guess = _CLEAR_ERROR_RATIO * mirror_error < guess_errors.left + guess_errors.right
        if may_be_ring and not beats_guess:
            return guess
        return _with_rules(system, axis, left, right)

    @cached_property
    def _segments(self) -> list[Segments]:
        """For each axis, the segments of the recordings that test its two ends."""
        dataset = self._dataset
        rows = rows_for(dataset, _SEGMENT_RADIANS, _LEAST_SEGMENT_ROWS, _MOST_SEGMENT_ROWS)
        segments = []
        for axis in range(dataset.mesh.dimensions):
            spans = {*_liveliest_spans(dataset, axis, 0, rows), *_liveliest_spans(dataset, axis, 1, rows)}
            segments.append(Segments(dataset, sorted(spans)))
        return segments

    def _errors(self, system: DiscreteSystem, axis: int) -> _ZoneErrors:
        """Return the errors of a system's short predictions along an axis. They are infinite if one fails."""
        try:
            squares = np.mean(self._segments[axis].squared_errors(system), axis=0)
        except (ConvergenceError, InputError):
            return _ZoneErrors(np.inf, np.inf, np.inf)

        # In a plane, take the mean across the other axis.
        squares = np.moveaxis(squares, axis, 0)
        squares = squares.reshape(len(squares), -1).mean(axis=1)
        third = len(squares) // 3
        near = min(NODES_NEAR_END, third)
        inside = squares[third:-third]
        zones = np.array([squares[:near].mean(), squares[-near:].mean(), inside.max()]) + inside.mean()
        return _ZoneErrors(*np.sqrt(np.nan_to_num(zones, nan=np.inf)))

    def _errors_with_rule(self, system: DiscreteSystem, axis: int, rule: End) -> _ZoneErrors:
        """Return the errors along an axis if both of its ends follow one rule."""
        return self._errors(_with_rules(system, axis, rule, rule), axis)


def _with_rules(system: DiscreteSystem, axis: int, left: End, right: End) -> DiscreteSystem:
    ends = system.mesh.ends
    ends[2 * axis] = left
    ends[2 * axis + 1] = right
    return system.with_ends(ends)


def _liveliest_spans(dataset: Dataset, axis: int, side: int, rows: int) -> list[Span]:
    """Return the spans of up to this many rows in which the nodes near one end move most."""
    near_nodes = np.arange(NODES_NEAR_END) if side == 0 else np.arange(-NODES_NEAR_END, 0)
    motions = []
    for k, u in enumerate(dataset.recordings[:_MOST_RECORDINGS]):
        if u.shape[1:-1] != dataset.mesh.shape:
            continue
        values = np.asarray(u).take(near_nodes, axis + 1)
        length = min(rows, len(u))
        last_start = len(u) - length
        # Where there is room, the spans keep half their length clear of the recording's first row.
        for first in range(min(length, last_start) // 2, last_start + 1, length):
            motion = values[first : first + length].var(axis=0).sum()
            motions.append((motion, Span(k, first, first + length)))
    liveliest = sorted(motions, reverse=True)[: _SEGMENTS_PER_END[dataset.mesh.dimensions]]
    return [span for _, span in liveliest]
