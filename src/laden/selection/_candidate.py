"""A candidate of model selection: one way to predict the data, with its complexity and its description."""

from dataclasses import dataclass
from typing import NamedTuple

from laden.equation._term import Model
from laden.equation._term_kinds import is_drive
from laden.fitting._observations import Paths
from laden.fitting.formula._finding import Finding
from laden.fitting.formula._medium import Medium
from laden.fitting.series._estimator import Form
from laden.fitting.series._linear_fit import LinearFit
from laden.fitting.window._solution_fit import SolutionFit
from laden.grid._ends import LEARNED
from laden.grid._laws import LAWS
from laden.grid._mesh import Mesh
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.galerkin._domain import Domain
from laden.solvers.stencil._derivatives import in_medium

_KINDS_SIMPLEST_FIRST = ("formula", "series", "network")


class Complexity(NamedTuple):
    """How freely a candidate could have followed the noise. Of equally good ones, the least complex wins.

    Two complexities are compared field by field, so an earlier field outweighs all later ones.

    Attributes:
        lacks_close_paths: Whether it lacks fitted trajectories that stay within the noise of the recordings.
            Such trajectories determine coefficients better than residuals do.
        kind: 0 if a formula predicts, 1 for a series, and 2 for a network.
        lacks_formula: Whether it neither runs a formula nor was fitted to one.
        medium_and_losses: 1 each for a medium and a damping, 2 for uniform losses, and 3 for varying ones.
        learned_ends: The number of its learned ends.
        is_nonlinear_series: Whether it has no formula, and was offered nonlinear terms.
        size: The terms of its formula, or else the nodes that its L_d takes.
        law: The place of its law in `LAWS`, which lists the simplest first.
        is_lattice: Whether its formula is that of a lattice.
        window: The longest side of the window over which its residual was averaged.
    """

    lacks_close_paths: bool
    kind: int
    lacks_formula: bool
    medium_and_losses: int
    learned_ends: int
    is_nonlinear_series: bool
    size: int
    law: int
    is_lattice: bool
    window: int


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model that may win.

    Attributes:
        simulator: The system that predicts: a formula's own simulator, or an L_d with its ends and losses.
        misfit: The size of its residual on nodes that were not fitted, relative to that of the left side.
        window: The nodes over which the residual was averaged, in time and along each axis.
        fit: The linear fit of its series to the data. A formula, and a network alone, have none.
        formula: The formula that it runs, or that its series was fitted to.
        distilled_fit: The linear fit of its series to that formula's solutions. It is None for a series that
            was fitted to the data, or was refined by trajectories afterwards.
        paths: Its trajectories through the recordings, if it was fitted by them.
        solutions: For a field of view, the fit of the formula's solutions to the data. A field of view is a
            window of a longer specimen. There a series steps, and the formula only gives the dispersion.
        medium: The formula's medium that its series has taken over.
    """

    simulator: DiscreteSystem
    misfit: float
    window: tuple[int, ...]
    fit: LinearFit | None = None
    formula: Finding | None = None
    distilled_fit: LinearFit | None = None
    paths: Paths | None = None
    solutions: SolutionFit | None = None
    medium: Medium | None = None

    @property
    def integrated(self) -> ContinuousSystem | None:
        """The simulator if it integrates the candidate's formula, and None if the model is an L_d."""
        if self.formula and isinstance(self.simulator, ContinuousSystem):
            return self.simulator
        return None

    @property
    def stencil(self) -> DiscreteSystem:
        """The system that takes the steps. It is the simulator, except for a formula between open ends."""
        if self.integrated:
            return self.integrated.stencil
        return self.simulator

    @property
    def is_lone_network(self) -> bool:
        """Whether it is a network that the user has chosen, with no series in it or beside it."""
        return self.fit is None and self.formula is None

    @property
    def has_losses(self) -> bool:
        """Whether it has losses in Rayleigh's function."""
        if self.integrated:
            return self.integrated.lagrangian._loses
        return self.simulator.added_terms.losses is not None

    @property
    def form(self) -> Form:
        """The choices behind its series. A proposal changes one of them, and fits again."""
        stencil = self.stencil
        is_damped = bool(stencil.balance.decay)
        return Form(
            stencil.law, stencil.cell, self.window, is_damped, self.is_linear, self.has_losses, self.medium
        )

    @property
    def is_fitted_to_residuals(self) -> bool:
        """Whether its series was fitted to the data's own DEL, and neither to a formula nor by paths."""
        return self.fit is not None and not (self.formula or self.paths)

    @property
    def leaves_only_noise(self) -> bool:
        """Whether its trajectories are within the noise, and what they leave is unrelated from row to row."""
        return self.paths is not None and self.paths.is_white

    @property
    def is_linear(self) -> bool:
        """Whether its series was offered only quadratic terms, which give a linear equation."""
        return self.fit is not None and max(sum(term.powers) for term in self.fit.template.terms) == 2

    @property
    def in_medium(self) -> bool:
        """Whether the coefficients of its L_d vary in space."""
        return in_medium(self.stencil.lagrangian)

    @property
    def width(self) -> int:
        """The steps in space that its L_d spans."""
        return self.stencil.law.width(self.stencil.cell)

    @property
    def whole_domain_model(self) -> Model | None:
        """The model behind its formula if that was fitted with the ends, and not only on the inner nodes."""
        if self.formula and self.formula.fit.domain:
            return self.formula.fit
        return None

    @property
    def is_lattice(self) -> bool:
        """Whether its formula is the equation of a lattice."""
        model = self.whole_domain_model
        return bool(model and model.domain and model.domain.lattice)

    @property
    def _size(self) -> int:
        """The number of terms in its formula or, without one, of the nodes that its L_d takes."""
        if self.formula:
            return self.formula.fit.length
        # A flux's margins are not taken by L_d itself. There are four: left and right, in each of two rows.
        return self.stencil.cell.size - 4 * self.stencil.law.margin

    @property
    def complexity(self) -> Complexity:
        """The key by which the simplest of several equally good candidates is picked."""
        stencil = self.stencil
        form = self.form
        medium_and_losses = self.in_medium + form.damped + stencil.added_terms.losses_vary
        if form.losses:
            medium_and_losses += 2  # Losses include a damping, so they must count for more than one does.

        return Complexity(
            lacks_close_paths=not (self.paths and self.paths.are_within_noise),
            kind=_KINDS_SIMPLEST_FIRST.index(self.simulator.kind),
            lacks_formula=self.formula is None,
            medium_and_losses=medium_and_losses,
            learned_ends=sum(end.learned for end in stencil.mesh.ends),
            is_nonlinear_series=not (self.formula or self.is_linear),
            size=self._size,
            law=LAWS.index(stencil.law),
            is_lattice=self.is_lattice,
            window=max(self.window),
        )

    def __str__(self) -> str:
        """Return its name in the table of choices, such as "series, width 4, second order, periodic ends"."""
        phrases = [_kind_in_words(self), self.stencil.law.description]
        model = self.whole_domain_model
        if self.formula and (model or self.integrated):
            phrases += _formula_features_in_words(self.formula.fit, self.stencil.mesh)
        else:
            phrases += _stencil_features_in_words(self)

        if self.paths:
            phrases.append("by trajectories")
        elif self.solutions:
            phrases.append("by its solutions")
        elif max(self.window) > 1 and not model:
            phrases.append(f"averaged over {' × '.join(map(str, self.window))} nodes")
        return ", ".join(phrases)


def _cell_in_words(candidate: Candidate) -> str:
    if candidate.width > 1:
        return f"width {candidate.width}"
    if candidate.stencil.law.flux:
        return "box"  # With its margins the cell is a wide one, but L_d itself spans one step.
    return candidate.stencil.cell.name


def _kind_in_words(candidate: Candidate) -> str:
    """Return what predicts, and on which cell, such as "linear series, box"."""
    if candidate.integrated:
        return "formula"
    if candidate.stencil.is_neural_density:
        return "neural density"
    cell = _cell_in_words(candidate)
    if candidate.fit is None:
        return f"{candidate.stencil.kind}, {cell}"
    if candidate.stencil.kind == "network":
        return f"network with a series, {cell}"
    if candidate.formula:
        return f"series, {cell}, from the formula"
    if candidate.is_linear and not candidate.paths:
        return f"linear series, {cell}"
    return f"series, {cell}"


def _formula_features_in_words(model: Model, mesh: Mesh) -> list[str]:
    """Return phrases for the ends, the losses and the medium of a formula that runs on a mesh."""
    phrases = [str(model.domain or Domain(mesh))]
    if any(term.is_damping for term in model.terms):
        phrases.append("damped")
    if any(term.is_loss and term.end is None for term in model.terms):
        phrases.append("losses")
    # Profile 0 is the constant, so it makes no medium.
    if any(term.profile and not is_drive(term.expression) for term in model.terms):
        phrases.append("a medium")
    return phrases


def _stencil_features_in_words(candidate: Candidate) -> list[str]:
    """Return phrases for the ends, the losses and the medium of a candidate's L_d."""
    stencil = candidate.stencil
    ends = str(stencil.mesh.boundary).replace("'", "")
    # An end can be learned and keep another kind, such as "dirichlet", whose name does not say so.
    if any(end.learned and end.kind != LEARNED for end in stencil.mesh.ends):
        ends = f"learned {ends}"

    phrases = [f"{ends} ends"]
    if candidate.form.damped:
        phrases.append("damped")
    if stencil.added_terms.losses_vary:
        phrases.append("varying losses")
    elif candidate.has_losses:
        phrases.append("uniform losses")
    elif stencil.is_neural_density and stencil.loses:
        phrases.append("losses")
    if candidate.in_medium:
        # The constant is among the profiles of the terms, and is not counted.
        profile_count = len(stencil.lagrangian.get_buffer("profile_of").unique()) - 1
        phrases.append(f"a medium of {profile_count} profile(s)")
    return phrases
