"""Find the rule at each end. A series is fitted to inner nodes alone, so the ends can be tried on it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.estimation._assimilation import Assimilation
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.training._held_out import HeldOut
from laden.variational._ends import AUTO, RULES, End

_OPEN, _PERIODIC = RULES["open"][0], RULES["periodic"][0]
_Scores = Callable[[DiscreteSystem, int], np.ndarray]
"""From a system and an axis, how badly it does at the left end, in the middle and at the right end."""


def _with(system: DiscreteSystem, axis: int, left: End, right: End) -> DiscreteSystem:
    ends = system.mesh.ends
    ends[2 * axis : 2 * axis + 2] = left, right
    return replace(system, mesh=system.mesh.with_ends(ends))


def _zones(squares: np.ndarray, near: int) -> np.ndarray:
    near = max(min(near, (len(squares) - 1) // 2), 1)
    return np.sqrt(
        [squares[:near].mean(), squares[near:-near].mean() if len(squares) > 2 else 0, squares[-near:].mean()]
    )


def _residual_scores(dataset: Dataset) -> _Scores:
    """DEL on a sample of rows."""
    fields = [np.asarray(u) for u in dataset.recordings if u.shape[1:-1] == dataset.mesh.shape]
    starts = [(u, t) for u in fields[:40] for t in np.linspace(0, len(u) - 3, 12).astype(int)]
    count = int(np.clip(20_000 // fields[0][0].size, 2, 36))
    sample = np.array(
        [
            dataset.steadied(u[max(t - 20, 0) : t + 23])[min(t, 20) :][:3]
            for u, t in starts[:: -(-len(starts) // count)]
        ]
    )

    def scores(system: DiscreteSystem, axis: int) -> np.ndarray:
        squares = np.moveaxis(system.scheme.residual(sample) ** 2, 2 + axis, 0)
        return _zones(squares.reshape(len(squares), -1).mean(1), system.cell.width)

    return scores


def _trajectory_scores(dataset: Dataset) -> _Scores:
    """How far short trajectories, from the best first states, stay from noisy rows."""
    fields = [u for u in dataset.recordings if u.shape[1] == dataset.mesh.points]
    rows = min(int(np.clip(3 / dataset.spectra[0].typical, 8, 60)), max(map(len, fields)))
    pieces = [u[t : t + rows] for u in fields for t in range(0, len(u) - rows + 1, rows)]
    pieces.sort(
        key=lambda u: -np.asarray(u)[:, [0, 1, 2, -3, -2, -1]].std(0).sum()
    )  # where the ends see the most
    sample = np.ma.stack(pieces[: max(500 // dataset.mesh.points, 2)])

    def scores(system: DiscreteSystem, axis: int) -> np.ndarray:
        fit = Assimilation(
            system,
            sample,
            np.maximum(dataset.noise, dataset.noise.max() / 1e3),
            [part.corner for part in dataset.spectra],
            still=True,
        )
        path = fit.run(system, fit.states, rows)
        path = fit.descend(fit.linearised(system, path), np.zeros(0), lambda share: system, path, rows)[1]
        return _zones(
            (fit.residuals(path) ** 2).sum((0, 1, 3)) / np.maximum(fit.known.sum((0, 1, 3)), 1),
            max(dataset.mesh.points // 16, 3),
        )

    return scores


def _rules(dataset: Dataset, axis: int, side: int, plain: bool) -> list[End]:
    """Those of the declared kind, or all that the data allows: an end is fixed only if it stays put."""
    kind = dataset.declared[axis][side]
    moves = max(np.ma.std(u.take(-side, axis + 1), axis=0).mean() for u in dataset.recordings[:10])
    still = moves <= max(1.3 * dataset.noise.max(), 1e-6 * np.asarray(dataset.sample[:50]).std())
    kinds = [
        name for name in RULES if name not in ("periodic", "open") and (still or not RULES[name][0].held(1))
    ]
    rules = [rule for name in (kinds if kind == AUTO else [kind]) for rule in RULES[name]]
    return [rule for rule in rules if not rule.degree or not plain or rule == RULES["clamped"][0]]


def _settle_axis(
    system: DiscreteSystem, axis: int, dataset: Dataset, held: HeldOut, scores: _Scores, margin: float
) -> DiscreteSystem:
    noisy, declared = margin < 2, dataset.declared[axis]

    def scored(rule: End) -> np.ndarray:
        with suppress(ConvergenceError, InputError):
            return np.nan_to_num(scores(_with(system, axis, rule, rule), axis), nan=np.inf)
        return np.full(3, np.inf)

    options = [_rules(dataset, axis, side, noisy or system.cell.width == 1) for side in (0, 1)]
    if AUTO not in declared and all(len(rules) == 1 for rules in options):
        return _with(system, axis, options[0][0], options[1][0])
    seam = (
        scored(_PERIODIC)
        if declared == (AUTO, AUTO) and dataset.mesh.axes[axis].periodic
        else np.full(3, np.inf)
    )
    if seam.max() <= margin * seam[1] < np.inf:
        return _with(system, axis, _PERIODIC, _PERIODIC)
    table = {rule: scored(rule) for rule in dict.fromkeys([*options[0], *options[1]])}
    inside = min(zones[1] for zones in (seam, *table.values()))
    least = [min(table[rule][2 * side] for rule in rules) for side, rules in enumerate(options)]
    if seam[[0, 2]].sum() <= margin * sum(least) < np.inf:
        return _with(system, axis, _PERIODIC, _PERIODIC)
    for side, rules in enumerate(options):
        good = [
            rule
            for rule in rules
            if table[rule][2 * side] <= (1.02 * least[side] if noisy else margin * min(inside, least[side]))
        ]
        plausible = sorted(
            (rule for rule in rules if table[rule][2 * side] <= 3e3 * least[side]),
            key=lambda rule: table[rule][2 * side],
        )
        options[side] = good[:1] if good and (noisy or not good[0].degree) else plausible[:5]
    if noisy:
        lost = [
            kind == AUTO and not score <= min(1.3 * inside, 1e100)
            for kind, score in zip(declared, least, strict=True)
        ]
        return _with(
            system, axis, *(_OPEN if gone else rules[0] for gone, rules in zip(lost, options, strict=True))
        )

    def error(left: End, right: End) -> float:
        with suppress(InputError):
            trial = _with(system, axis, left, right)
            return (
                held.error(trial) if not (left.degree or right.degree) or stability(trial).stable else np.inf
            )
        return np.inf

    if all(len(rules) == 1 for rules in options) and max(least) <= margin * inside:
        return _with(system, axis, options[0][0], options[1][0])
    errors = [
        {rule: error(*[rule, _OPEN][:: 1 - 2 * side]) for rule in rules} for side, rules in enumerate(options)
    ]
    allowed = max(30 * error(_OPEN, _OPEN), 1e-2)
    order = [rule for rules in RULES.values() for rule in rules]
    best = [
        next(rule for rule in order if found.get(rule, np.nan) <= 2 * min(found.values())) for found in errors
    ]
    return _with(
        system,
        axis,
        *(
            _OPEN if kind == AUTO and found[rule] > allowed else rule
            for kind, found, rule in zip(declared, errors, best, strict=True)
        ),
    )


def settle_ends(
    system: DiscreteSystem,
    dataset: Dataset,
    held: HeldOut,
    by_trajectories: bool,
    kinds: Sequence[tuple[str, str]] = (),
) -> DiscreteSystem:
    """The system with the ends that suit the data best, among the declared `kinds` or these.

    With none it is open.
    """
    dataset = (
        replace(dataset, declared=tuple(kinds)) if kinds and tuple(kinds) != dataset.declared else dataset
    )
    if all(ends == ("periodic", "periodic") for ends in dataset.declared):
        return replace(system, mesh=system.mesh.with_ends([_PERIODIC]))
    scores, margin = (
        (_trajectory_scores(dataset), 1.25) if by_trajectories else (_residual_scores(dataset), 4.0)
    )
    system = replace(system, mesh=system.mesh.with_ends([_OPEN]))
    for axis in range(system.mesh.dimensions):
        system = _settle_axis(system, axis, dataset, held, scores, margin)
    return system
