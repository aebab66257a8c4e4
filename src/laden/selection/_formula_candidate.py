"""A formula as a candidate, with its own simulator."""

from dataclasses import replace

import numpy as np

from laden._errors import InputError
from laden.equation._short_equation import LATTICE, ShortEquation
from laden.fitting._observations import Paths
from laden.fitting.formula._finding import Finding
from laden.fitting.formula._surroundings import with_ends_and_drives
from laden.grid._boundary_conditions import mesh_end, read_end
from laden.grid._ends import LEARNED, RULES
from laden.grid._mesh import Mesh
from laden.lagrangians._symbols import field_names
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._path_pieces import paths_of_simulator
from laden.selection._ranking import LawBranch
from laden.selection._series_of_formula import series_beside, series_of_solutions
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._stability import stability
from laden.simulators._stand_in import StandIn


def formula_simulator(equation: ShortEquation, like: DiscreteSystem) -> ContinuousSystem:
    """Return the simulator of an equation, with the mesh and the data summary of another system.

    Raises:
        InputError: If Fourier modes cannot hold the equation.
    """
    simulator = replace(equation, _system=like)._integrated()
    return replace(simulator, summary=like.summary)


def _on_any_mesh(equation: ShortEquation, mesh: Mesh) -> ContinuousSystem:
    """Return an equation's simulator on a mesh, without asking whether it can take the mesh's ends."""
    assert equation._system is not None
    return replace(equation._integrated(boundary="periodic"), mesh=mesh, summary=equation._system.summary)


def formula_between_open_ends(equation: ShortEquation, stencil: DiscreteSystem) -> ContinuousSystem:
    """Return the simulator of an equation whose ends are open, so that `stencil` has to do the stepping."""
    simulator = _on_any_mesh(equation, stencil.mesh)
    return replace(simulator, summary=stencil.summary, stand_in=StandIn.ready(stencil))


def midpoint_rule_of(context: Context, equation: ShortEquation, mesh: Mesh) -> DiscreteSystem:
    """Return a formula's own L_d on the usual cell. Unlike the formula, it can step between open ends."""
    simulator = _on_any_mesh(equation, mesh)
    return simulator.midpoint_rule(mesh, context.usual_cell(simulator.law))


def mesh_that_suits(context: Context, equation: ShortEquation) -> Mesh:
    """Return the mesh with the rings and mirrors that suit an equation of the inner nodes best.

    An equation that does not fit, or cannot be run, leaves the ends to the data's own guess.
    """
    end_finder = context.estimator.end_finder
    mesh = end_finder.likeliest_mesh
    if not equation.fits or context.dataset.inputs:
        return mesh
    try:
        system: DiscreteSystem = _on_any_mesh(equation, mesh)
    except InputError:
        return mesh
    if not stability(system).stable:
        return mesh
    if mesh.is_open:
        system = midpoint_rule_of(context, equation, mesh)
    return end_finder.with_best_ends(system).mesh


def inner_formula_candidate(context: Context, finding: Finding, mesh: Mesh) -> Candidate:
    """Return the candidate for a formula of the inner nodes, with the ends of a mesh.

    Raises:
        InputError: If the formula cannot be run with those ends.
    """
    assert finding.equation._system is not None
    form = replace(finding.equation._system, mesh=mesh)
    equation = with_ends_and_drives(finding.equation, form)
    if mesh.is_open:
        simulator = formula_between_open_ends(equation, midpoint_rule_of(context, equation, mesh))
    else:
        simulator = formula_simulator(equation, form)
    return Candidate(simulator, equation.misfit, context.window, formula=finding._replace(equation=equation))


def _mesh_with_ends_of(branch: LawBranch, equation: ShortEquation) -> Mesh:
    """Return the mesh of a whole domain's equation, with the rules that come closest to its own ends."""
    assert equation._system is not None
    mesh = equation._system.mesh
    dataset = branch.context.dataset
    declared_kinds = np.ravel(dataset.declared_ends)

    ends = []
    for number, (end, declared_kind) in enumerate(zip(mesh.ends, declared_kinds, strict=True)):
        if equation._space == LATTICE:
            # The free end of a chain acts like a mirror half a step beyond its last site.
            if end.kind == "neumann":
                end = RULES["neumann_staggered"]
        elif equation._space and branch.takes_added_terms:
            # The equation was fitted with ends of its own, such as a spring, which a mirror may not give.
            condition = equation.ends[number]
            if declared_kind == LEARNED or condition != equation._condition_at(end):
                end = mesh_end(read_end(condition, field_names(dataset.components)))
        ends.append(end)
    return mesh.with_ends(ends)


def whole_domain_candidate(branch: LawBranch, finding: Finding, paths: Paths | None) -> Candidate | None:
    """Return the candidate for a formula of a whole domain.

    The formula is its simulator, unless the user has asked for an L_d. The candidate is then the series that
    is fitted to the formula's solutions, or None if there is no such series.

    Args:
        branch: The branch that the candidate is for.
        finding: The formula.
        paths: The formula's trajectories, if it was fitted by them.
    """
    context = branch.context
    form = replace(branch.interior.form, mesh=_mesh_with_ends_of(branch, finding.equation))
    finding = finding._replace(equation=replace(finding.equation, _system=form))
    candidate: Candidate | None
    if context.settings.prescribes_the_model:
        candidate = series_of_solutions(context, series_beside(context, finding, paths))
    else:
        simulator = formula_simulator(finding.equation, form)
        candidate = Candidate(simulator, finding.fit.misfit, context.window, formula=finding)
    if candidate is None or paths is None:
        return candidate
    return replace(candidate, paths=paths_of_simulator(candidate.simulator, paths))
