"""The series that goes with a formula. It takes over the formula's ends, losses and medium."""

from dataclasses import replace
from itertools import islice

import numpy as np

from laden._errors import LadenError
from laden.fitting._observations import Paths
from laden.fitting.formula._finding import Finding
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._distilled_candidate import distilled_candidate
from laden.selection._path_pieces import PathPieces
from laden.simulators._continuous import ContinuousSystem


def series_beside(context: Context, finding: Finding, paths: Paths | None) -> Candidate:
    """Return the series with a formula's ends, losses and medium that is fitted to the data itself.

    It carries the formula and any trajectories of it along.
    """
    form = finding.equation._system
    assert form is not None
    series = context.series(context.form_after(finding), form.mesh)
    finding = finding._replace(equation=replace(finding.equation, _system=series.stencil))
    return replace(series, formula=finding, paths=paths)


def _calm_solutions(simulator: ContinuousSystem, pieces: PathPieces, frequency: float) -> list[np.ndarray]:
    """Return a formula's solutions from the pieces' starts, without waves far faster than `frequency`.

    A start that was fitted on a coarser basis does not quite meet ends with conditions of their own. It
    excites stiff modes, which the rows do not resolve and which no series could follow.
    """
    if not simulator.lagrangian._boundary_conditions or simulator.order == 1:
        return pieces.predicted_by(simulator)
    fields = np.array(pieces.u)
    first_rows = fields[:, 0]
    velocities = (fields[:, 1] - first_rows) / simulator.mesh.dt
    undriven = simulator.integrator(first_rows)
    first_rows, velocities = undriven.at_nodes(undriven.calmed(first_rows, velocities, frequency))

    inputs = None if pieces.inputs is None else np.array(pieces.inputs)
    integrator = simulator.driven(inputs).integrator(first_rows)
    later_rows = islice(integrator.march(integrator.state(first_rows, velocities)), fields.shape[1] - 1)
    return list(np.stack([first_rows, *later_rows], 1))


def _series_along_paths(context: Context, series: Candidate) -> Candidate:
    """Return the series that is fitted to a formula's solutions along its paths, as to clean recordings.

    Unlike solutions on a ring, those show the formula's ends, its drives and its medium.

    Raises:
        LadenError: If the formula cannot be run, or no series can be fitted.
    """
    assert series.paths is not None and series.formula is not None
    summary = series.stencil.summary
    simulator = replace(series.formula.equation._integrated(), summary=summary)
    pieces = PathPieces.of(series.paths)
    highest_frequency = context.dataset.spectra[0].corner / simulator.mesh.dt
    solutions = _calm_solutions(simulator, pieces, highest_frequency)

    # The new series must have the same ends, so those are declared.
    mesh = series.stencil.mesh
    declared = tuple((axis.ends[0].kind, axis.ends[1].kind) for axis in mesh.axes)
    dataset = context.dataset.with_recordings(solutions, pieces.inputs)
    dataset = replace(dataset, mesh=mesh, declared_ends=declared, clean=True, assumed_noise=0.0)
    clean_context = Context(dataset, context.settings.with_free_choices())
    stencil = series_beside(clean_context, series.formula, paths=None).stencil
    return replace(series, simulator=replace(stencil, summary=summary))


def series_of_solutions(context: Context, series: Candidate) -> Candidate | None:
    """Return a `series_beside` fitted again, to its formula's solutions, or None if that fails."""
    distilled = distilled_candidate(context, series)
    if distilled is not None or not series.paths or context.dataset.family:
        return distilled
    try:
        return _series_along_paths(context, series)
    except LadenError:
        return None
