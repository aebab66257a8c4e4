"""The verdict on a fitted model, and the data's equation."""

from dataclasses import replace

import numpy as np

from laden.data._dataset import NOISY, ROUGH, Dataset
from laden.formula._equation import ShortEquation
from laden.formula._recovery import recover
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.systems._verdict import CAUSES, TRUSTED_ERROR, Verdict
from laden.training._causes import degeneracy, looks_forced, looks_transposed, unresolved
from laden.training._choice import Choice
from laden.training._distilling import from_formula, tied_to_formula
from laden.training._held_out import HeldOut
from laden.training._trajectory_fit import TrajectoryFit
from laden.variational._ends import RULES

_NEW_START = 2.0
"""A new trajectory visits states that the old ones did not, and errs by about this much more."""
_LONG_ROWS = 300
_MOST_VALUES = 200_000
_POOR_MISFIT = 0.03
_FEW, _STRETCH = 4, 1.4
"""Up to this many recordings, a new start may well reach this much further than they do."""
_DOUBTS = {
    "undetermined": "the data does not determine the equation",
    "axes": "the axes may be in the wrong order",
    "forcing": "the data looks driven",
    "nonvariational": "no Lagrangian predicts the data",
}
"""The causes that spoil a formula too."""


def _expected_error(system: DiscreteSystem, dataset: Dataset) -> float:
    """From the held-out rows, grown in proportion to time, or from one whole recording if that is worse."""
    errors = []
    for held in (HeldOut(dataset), HeldOut(dataset, [dataset.sample], _LONG_ROWS)):
        errors.append(
            held.error(system) * (dataset.steps / held.steps) ** (0.5 if dataset.noise_share else 1)
        )
        if held.steps >= dataset.steps:
            break
    return _NEW_START * max(errors)


def _widened(
    system: DiscreteSystem, dataset: Dataset, choice: Choice, equation: ShortEquation
) -> DiscreteSystem:
    """With its potential carried further by an exact formula, if held-out rows are predicted as well."""
    wanted = (
        len(dataset.recordings) <= _FEW
        and choice.fit.series.has_walls
        and system.mesh.dimensions == 1 < system.cell.width
    )
    exact = equation.fits and equation.misfit <= min(2 * choice.fit.misfit, 1e-4)
    if (
        wanted
        and exact
        and not choice.fit.series.network
        and (fit := from_formula(equation, choice, dataset, _STRETCH))
    ):
        held, wider = HeldOut(dataset), replace(system, lagrangian=fit.series, balance=fit.balance)
        if held.error(wider) <= max(1.5 * held.error(system), 2e-7) and stability(wider).stable:
            return wider
    return system


def _blame(
    system: DiscreteSystem, dataset: Dataset, misfit: float, by_noise: bool, alone: bool
) -> dict[str, str]:
    """Why predictions miss, when nothing else has told."""
    mesh = system.mesh
    if not mesh.is_open and min(mesh.shape) > 2 * system.cell.width + 1 and not dataset.noise_share > NOISY:
        held, opened = HeldOut(dataset), replace(system, mesh=mesh.with_ends(RULES["open"]))
        if held.error(opened) < held.error(system) / 10 < np.inf:
            return {
                "ends": (
                    f"The inner nodes are predicted well, but the ends do not behave like {mesh.boundary} "
                    "ends; try data.boundary=auto."
                )
            }
    if by_noise:
        remedy = (
            "use the default series and loss.residual=auto, which fit whole trajectories"
            if alone
            else "give more or longer recordings"
        )
        return {"noise": f"The fit is limited by noise in the data; {remedy}."}
    if misfit < 1e-4:
        return {
            "chaos": (
                "Single steps are predicted well, but small errors grow too fast over a whole trajectory; "
                "predict for shorter times."
            )
        }
    if alone:
        return {
            "unchecked": (
                "The chosen cell or network does not explain the data; the default settings choose for "
                "themselves, and can tell why."
            )
        }
    if steps := unresolved(dataset, misfit):
        return {
            "coarse": (
                f"The mesh is too coarse for the field, which still varies strongly from one {steps} to "
                f"the next; record it with a smaller {steps}."
            )
        }
    if looks_forced(system, dataset):
        return {
            "forcing": (
                "What the model misses is one pattern in space that swings in time, like a driving force. "
                "That is not variational; record the field with the drive off."
            )
        }
    return {
        "nonvariational": (
            "No Lagrangian explains the data, so its equation is not variational: it may be diffusive or "
            "driven by a force, or have fields that were not recorded."
        )
    }


def _verdict(
    system: DiscreteSystem,
    dataset: Dataset,
    error: float,
    misfit: float,
    by_noise: bool,
    alone: bool,
    degenerate: str,
) -> Verdict:
    found, noisy = {}, dataset.noise_share > NOISY
    if dataset.faults:
        listed = "; ".join(dataset.faults[:5])
        found["missing-row"] = (
            f"Time is uneven: {listed}. The fit went round that; put a row of NaN there, or remove the "
            "repeat."
        )
    if degenerate:
        found["undetermined"] = (
            f"The data does not determine the equation: it is {degenerate}, which many models fit "
            "perfectly. Add recordings from other initial data."
        )
    if system.mesh.is_open:
        if looks_transposed(dataset):
            found["axes"] = (
                "The axis taken for time has ends like those of space, and the other has not; check "
                "the axis order (data.axes)."
            )
        if error < 0.1 or misfit < _POOR_MISFIT or noisy:
            found["ends"] = (
                "The ends cannot be predicted: they follow no rule, as in a window of a longer "
                "specimen or at a driven end. "
                "Equation and dispersion come from the inner nodes; a prediction needs boundary_values."
            )
    poor = not error <= TRUSTED_ERROR or (misfit > _POOR_MISFIT and not noisy)
    steady = stability(system)
    if poor and not (found.keys() & {"axes", "undetermined"}) and (steady.stable or misfit > 1e-3):
        found |= _blame(system, dataset, misfit, by_noise, alone)
    if not steady.stable:
        found["unstable"] = steady.message
    causes = tuple(
        sorted(
            found,
            key=lambda cause: len(CAUSES) if cause == "unstable" and misfit > 1e-3 else CAUSES.index(cause),
        )
    )
    size = f"a relative error of about {error:.0e}" if error < 1 else "no accuracy"
    message = f"expect {size} over {dataset.steps} steps." + "".join(f" {found[cause]}" for cause in causes)
    if noisy:
        limit = (
            "which is what limits the model" if by_noise else "and the model's own error comes on top of it"
        )
        message += f" The data's noise is {dataset.noise_share:.2g} of its spread, {limit}."
        causes += ("noise",) * (by_noise and "noise" not in causes)
    return Verdict(
        not found,
        ("Not trusted: " if found else "Trusted: ") + message,
        float(error),
        causes,
        dataset.noise_share,
    )


def judge(
    system: DiscreteSystem,
    dataset: Dataset,
    choice: Choice | None,
    misfit: float,
    terms: tuple[str, ...],
    trajectories: TrajectoryFit | None,
    alone: bool,
) -> tuple[DiscreteSystem, ShortEquation]:
    """The system with its verdict, and the equation.

    `alone` says that the fit was not free to choose its model.
    """
    window, noise = choice.window if choice else (1,) * (1 + system.mesh.dimensions), dataset.noise_share
    fields = recorded = [np.asarray(u) for u in dataset.recordings]
    equation, left = None, noise * (noise > NOISY)
    if choice and trajectories and system.uncertainty is not None and not trajectories.failure:
        fit, paths = trajectories.assimilation, trajectories.trajectories
        paths = paths[: max(_MOST_VALUES // paths[0].size, 1)]
        deviations, size = fit.deviations(system, paths), np.linalg.norm(paths - paths.mean((0, 1, 2)))
        error = float(np.linalg.norm(deviations) / size)
        by_noise = trajectories.unexplained <= 3 * error
        if by_noise or trajectories.unexplained <= TRUSTED_ERROR:
            fields, left, misfit = list(paths), 5 * error, min(misfit, 2e-4)
            equation, formula = recover(
                system, fields, [(1, 1)], misfit, terms, [list(paths + change) for change in deviations]
            )
            if tied := tied_to_formula(system, equation, formula, choice, trajectories):
                system, equation = tied
                error = max(float(np.linalg.norm(fit.deviations(system, paths)) / size), error / 5)
            elif not equation.fits:  # the trajectories' own error may be all that spoils it
                weak = recover(system, recorded, [window], choice.fit.misfit, terms)[0]
                same = weak.lagrangian.keys() == equation.lagrangian.keys()
                equation = weak if same and weak.fits and weak.misfit < equation.misfit / 2 else equation
        error = _NEW_START * max(error, trajectories.unexplained)
    else:
        if noise > ROUGH:  # a wide window quiets the noise in high derivatives, if the signal's band lets it
            windows = [np.round(stretch * np.array(window)).astype(int).tolist() for stretch in (1, 1.8, 3.2)]
            equation = recover(
                system, fields, windows if system.mesh.dimensions == 1 else windows[:1], misfit, terms
            )[0]
            if choice and not alone and (distilled := from_formula(equation, choice, dataset)):
                system = replace(system, lagrangian=distilled.series, balance=distilled.balance)
        else:
            equation = recover(system, fields, [window], misfit, terms)[0]
            system = _widened(system, dataset, choice, equation) if choice and not alone else system
        error = _expected_error(system, dataset)
        rough = dataset.acceleration_noise / np.sqrt(np.prod(window)) / (window[0] / 6 + 1) ** 2
        by_noise = noise > NOISY and misfit < max(10 * rough, 0.3 * (max(window) > 1) * min(30 * noise, 1))
    degenerate = degeneracy([dataset.steadied(u) for u in fields[:8]] if left == noise > 0 else fields, left)
    verdict = _verdict(system, dataset, error, misfit, bool(by_noise), alone, degenerate)
    if trajectories and trajectories.failure:
        verdict = replace(verdict, message=f"{verdict.message} {trajectories.failure}")
    system = replace(system, verdict=verdict)
    equation = equation or recover(system, fields, [window], misfit, terms)[0]
    doubt = next((_DOUBTS[cause] for cause in verdict.causes if cause in _DOUBTS), "")
    return system, replace(equation, doubt=doubt, _system=system)
