"""The verdict on a fitted model, and the data's equation."""

from dataclasses import replace

import numpy as np

from laden.data._dataset import NOISY, Dataset
from laden.theory._equation import EffectiveEquation
from laden.theory._recovery import recover
from laden.theory._stability import stability
from laden.theory._system import DiscreteSystem
from laden.theory._verdict import CAUSES, TRUSTED_ERROR, Verdict
from laden.training._causes import degeneracy, looks_forced, looks_transposed, unresolved
from laden.training._held_out import HeldOut
from laden.training._trajectory_fit import TrajectoryFit
from laden.variational._ends import RULES

_NEW_START = 2.0
"""A new trajectory visits states that the old ones did not, and errs by about this much more."""
_LONG_ROWS = 300
_POOR_MISFIT = 0.03


def _expected_error(system: DiscreteSystem, dataset: Dataset) -> float:
    """From the held-out rows, grown in proportion to time, or from one whole recording if that is worse."""
    errors = []
    for held in (HeldOut(dataset), HeldOut(dataset, [dataset.sample], _LONG_ROWS)):
        errors.append(held.error(system) * (dataset.steps / held.steps) ** (0.5 if dataset.noise_share else 1))
        if held.steps >= dataset.steps:
            break
    return _NEW_START * max(errors)


def _blame(system: DiscreteSystem, dataset: Dataset, misfit: float, by_noise: bool, alone: bool) -> dict[str, str]:
    """Why predictions miss, when nothing else has told."""
    mesh = system.mesh
    if not any(end.kind == "open" for end in mesh.ends) and min(mesh.shape) > 2 * system.cell.width + 1 and not dataset.noise_share > NOISY:
        held, opened = HeldOut(dataset), replace(system, mesh=mesh.with_ends(RULES["open"]))
        if held.error(opened) < held.error(system) / 10 < np.inf:
            return {"ends": f"The inner nodes are predicted well, but the ends do not behave like {mesh.boundary} ends; try data.boundary=auto."}
    if by_noise:
        remedy = "use the default series and loss.residual=auto, which fit whole trajectories" if alone else "give more or longer recordings"
        return {"noise": f"The fit is limited by noise in the data; {remedy}."}
    if misfit < 1e-4:
        return {"chaos": "Single steps are predicted well, but small errors grow too fast over a whole trajectory; predict for shorter times."}
    if steps := unresolved(dataset):
        return {"coarse": f"The mesh is too coarse for the field, which still varies strongly from one {steps} to the next; record it with a smaller {steps}."}
    if alone:
        return {"unchecked": "The chosen cell or network does not explain the data; the default settings choose for themselves, and can tell why."}
    if looks_forced(system, dataset):
        return {"forcing": "What the model misses is one pattern in space that swings in time, like a driving force. That is not variational; record the field with the drive off."}
    return {"nonvariational": "No Lagrangian explains the data, so its equation is not variational: it may be diffusive or driven by a force, or have fields that were not recorded."}


def _verdict(system: DiscreteSystem, dataset: Dataset, error: float, misfit: float, by_noise: bool, alone: bool, degenerate: str) -> Verdict:
    found, noisy = {}, dataset.noise_share > NOISY
    if dataset.faults:
        listed = "; ".join(dataset.faults[:5])
        found["missing-row"] = f"Time is uneven: {listed}. The fit went round that; put a row of NaN there, or remove the repeat."
    if degenerate:
        found["undetermined"] = f"The data does not determine the equation: it is {degenerate}, which many models fit perfectly. Add recordings from other initial data."
    if any(end.kind == "open" for end in system.mesh.ends):
        if looks_transposed(dataset):
            found["axes"] = "The axis taken for time has ends like those of space, and the other has not; check the axis order (data.axes)."
        if error < 0.1 or misfit < _POOR_MISFIT or noisy:
            found["ends"] = (
                "The ends cannot be predicted: they follow no rule, as in a window of a longer specimen or at a driven end. "
                "Equation and dispersion come from the inner nodes; a prediction needs boundary_values."
            )
    poor = not error <= TRUSTED_ERROR or (misfit > _POOR_MISFIT and not noisy)
    steady = stability(system, 129)
    if poor and not (found.keys() & {"axes", "undetermined"}) and (steady.stable or misfit > 1e-3):
        found |= _blame(system, dataset, misfit, by_noise, alone)
    if not steady.stable:
        found["unstable"] = steady.message
    causes = tuple(sorted(found, key=lambda cause: len(CAUSES) if cause == "unstable" and misfit > 1e-3 else CAUSES.index(cause)))
    size = f"a relative error of about {error:.0e}" if error < 1 else "no accuracy"
    message = f"expect {size} over {dataset.steps} steps." + "".join(f" {found[cause]}" for cause in causes)
    if noisy:
        limit = "which is what limits the model" if by_noise else "and the model's own error comes on top of it"
        message += f" The data's noise is {dataset.noise_share:.2g} of its spread, {limit}."
        causes += ("noise",) * (by_noise and "noise" not in causes)
    return Verdict(not found, ("Not trusted: " if found else "Trusted: ") + message, float(error), causes, dataset.noise_share)


def judge(
    system: DiscreteSystem,
    dataset: Dataset,
    misfit: float,
    window: tuple[int, ...],
    terms: tuple[str, ...],
    trajectories: TrajectoryFit | None,
    alone: bool,
) -> tuple[DiscreteSystem, EffectiveEquation]:
    """The system with its verdict, and the equation. `alone` says that the fit was not free to choose its model."""
    fields, variants, left = [np.asarray(u) for u in dataset.recordings], [], 0.0
    if trajectories and system.uncertainty is not None and not trajectories.failure:
        deviations = trajectories.deviations()
        paths = trajectories.trajectories[: deviations.shape[1]]
        own = float(np.linalg.norm(deviations) / np.linalg.norm(paths - paths.mean((0, 1, 2))))
        error, by_noise = _NEW_START * max(own, trajectories.unexplained), trajectories.unexplained <= 3 * own
        if by_noise or error <= TRUSTED_ERROR:
            fields, variants, window, misfit = list(paths), [list(paths + change) for change in deviations], (1, 1), min(misfit, 1e-3)
    else:
        error = _expected_error(system, dataset)
        rough = dataset.noise_share * 6**0.5 / dataset.spectra[0].typical ** 2 / np.sqrt(np.prod(window)) / (window[0] / 6 + 1) ** 2
        by_noise = dataset.noise_share > NOISY and misfit < max(10 * rough, 0.3 * (max(window) > 1) * min(30 * dataset.noise_share, 1))
    if not variants and dataset.noise_share > NOISY:
        left = dataset.noise_share
    degenerate = degeneracy([dataset.steadied(u) for u in fields[:8]] if left else fields, max(left, 3 * error * bool(variants)))
    verdict = _verdict(system, dataset, error, misfit, by_noise, alone, degenerate)
    if trajectories and trajectories.failure:
        verdict = replace(verdict, message=f"{verdict.message} {trajectories.failure}")
    system = replace(system, verdict=verdict)
    equation = recover(system, fields, window, misfit, terms, variants)
    if degenerate:
        equation = replace(equation, notes=(*equation.notes, "Other equations fit this data as well; see the verdict."))
    return system, equation
