"""The formulas of one law in time inside the record, found with no ends and no series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from torch import nn

from laden.data._dataset import Dataset
from laden.equation._library import Givens, Library
from laden.equation._profiles import NO_BREAKS
from laden.equation._usual_terms import field_terms
from laden.fitting._sparse import PRICE
from laden.fitting.formula._discontinuities import find_breaks
from laden.fitting.formula._finding import CLOSE_ENOUGH, Finding
from laden.fitting.formula._inside import formula_inside
from laden.fitting.formula._medium import medium_of
from laden.fitting.formula._readings import LINES, DerivativeReading, Evidence
from laden.grid._ends import RULES, End
from laden.grid._laws import Law
from laden.lagrangians._symbols import LOSS
from laden.simulators._data_summary import DataSummary
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.galerkin._domain import Domain
from laden.solvers.stencil._balance import Balance


@dataclass(frozen=True)
class BareSystem(DiscreteSystem):
    """A system that has no L_d yet. It tells an equation its law, its mesh and the number of its inputs."""

    signal_count: int = 0

    @property
    def input_count(self) -> int:
        return self.signal_count


def bare_system(dataset: Dataset, law: Law, summary: DataSummary) -> BareSystem:
    """Return the system of a law on the data's mesh. Its ends are open, unless they look like a ring's."""
    mesh = dataset.mesh
    ends: list[End] = []
    for axis, is_ring in zip(mesh.axes, dataset.rings, strict=True):
        ends += axis.ends if is_ring else [RULES["open"]] * 2
    return BareSystem(
        nn.Module(),
        law.block(1, mesh.dimensions),
        mesh.with_ends(ends),
        dataset.components,
        law.order,
        dataset.is_complex,
        summary,
        Balance(flux=law.flux),
        signal_count=dataset.inputs[0].shape[1] if dataset.inputs else 0,
    )


def _is_close(finding: Finding) -> bool:
    """Return whether a formula fits to within the noise, or within a solver's own error."""
    return finding.equation.fits and finding.fit.misfit <= max(finding.noise, CLOSE_ENOUGH)


class Interior:
    """The formulas of one law on the inner nodes. Each is searched for when it is first asked for.

    Args:
        dataset: The recordings.
        form: Their `bare_system` for the law.
        evidence: The fields and the windows on which the formulas are fitted.
        givens: What the user adds to the usual terms, or rules out.
    """

    def __init__(self, dataset: Dataset, form: BareSystem, evidence: Evidence, givens: Givens) -> None:
        self.form = form
        self._dataset = dataset
        self._evidence = evidence
        # Inputs and parameters have their terms only on a whole domain.
        inner_givens = Givens(further=givens.further, damped=givens.damped, offsets=givens.offsets)
        self._library = Library(form.law, Domain(form.mesh), form.components, inner_givens)

    @cached_property
    def uniform(self) -> Finding:
        """The best formula with constant coefficients."""
        finding = formula_inside(self.form, self._evidence, self._library)
        if not self._dataset.family:
            return finding
        doubt = "it was fitted at only one setting of the parameters"
        return finding._replace(equation=replace(finding.equation, doubt=doubt))

    @cached_property
    def in_medium(self) -> Finding | None:
        """The formula whose coefficients vary in space, or None if that gains nothing.

        It leaves out the places where the medium seems to jump only if a smooth medium falls short.
        """
        best = self.uniform
        if _is_close(best) or self._dataset.family:
            return None
        smooth = formula_inside(self.form, self._evidence, self._library, NO_BREAKS)
        if smooth.fit.misfit < best.fit.misfit:
            best = smooth
        if not _is_close(best):
            breaks = find_breaks(self._dataset, self.form.law, self.uniform.fit)
            if breaks.sites:
                broken = formula_inside(self.form, self._evidence, self._library, breaks)
                if PRICE * broken.fit.misfit < best.fit.misfit:
                    best = broken
        if medium_of(best.fit) is None:
            return None
        return best

    @property
    def is_made_by_a_cell(self) -> bool:
        """Whether the data obeys the triangle or the box, whose error in time no continuous formula has."""
        return self.uniform.equation.fits and self.uniform.scheme not in ("", LINES)

    @property
    def is_beyond_series(self) -> bool:
        """Whether the law is of first order in time, and has losses other than a series' damping.

        That is the case of heat, of reactions and of viscous flow.
        """
        form = self.form
        if form.order == 2 or not self.uniform.equation.fits:
            return False
        squares = field_terms("u^2", form.components, form.mesh.dimensions, form.law)
        linear_losses = [LOSS * square for square in squares]
        return any(term.is_loss and term.expression not in linear_losses for term in self.uniform.fit.terms)

    @cached_property
    def least_misfit(self) -> float:
        """What all usual terms together leave. It takes no search, and no formula leaves much less."""
        window = self._evidence.windows[0]
        reading = DerivativeReading.of_fields(self._evidence, self._library, self.form.mesh, window)
        return reading.fit().least_misfit(with_rates=True)

    def misfit_over(self, window: Sequence[int]) -> float:
        """Return the misfit of the `uniform` formula's terms if their residual is averaged over a window."""
        reading = DerivativeReading.of_fields(self._evidence, self._library, self.form.mesh, window)
        return reading.fit().refitted(self.uniform.fit).misfit
