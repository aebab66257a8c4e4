"""`Theory`, the public face of a model, which takes and returns NumPy arrays.

Its methods are spread over base classes, by topic:

    _base.py          the properties, and the reading of a user's arrays
    _predictions.py   propagate, forecast, reconstruct and score
    _quantities.py    residual, energy, invariants, dispersion, force and stability
    _solutions.py     travelling waves, kinks, breathers and other special solutions

This module adds what concerns the model as a whole: its verdict, its equation, the members of a family,
figures and saving.
"""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from laden._checks import checked_real
from laden._errors import InputError, LadenWarning
from laden._threads import limited_threads
from laden._typesetting import html_table
from laden.diagnosis._members import verdict_on_member
from laden.equation._remeshing import remeshed
from laden.equation._short_equation import ShortEquation
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._verdict import Verdict
from laden.theory._choices import Choices
from laden.theory._packing import StoredModel
from laden.theory._predictions import TheoryPredictions
from laden.theory._quantities import TheoryQuantities
from laden.theory._solutions import TheorySolutions
from laden.theory._storage import save_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EffectiveEquation(ShortEquation):
    """The data's equation as a short formula, which `Theory.equation` returns."""

    def theory(
        self,
        dt: float | None = None,
        dx: float | None = None,
        dy: float | None = None,
        *,
        boundary: Any = None,
    ) -> "Theory":
        """Return the formula as a theory of its own, which is integrated to high order.

        That theory has the fit's verdict if the fit was rejected, or if it chose this formula to predict and
        `boundary` is not given. Otherwise the theory is unchecked.

        Args:
            dt: The step between its rows, by default the data's.
            dx: The step along x, by default the data's. The length of the row stays the same.
            dy: The step along y, by default the data's.
            boundary: Other kinds of ends than the data's, as in `laden.fit`.
        """
        if not (self.fits and self.lagrangian and self._system):
            reason = self.doubt or f"the best has misfit {self.misfit:.1e}"
            raise InputError(
                f"There is no short Lagrangian to integrate: {reason}; predict with the fitted theory."
            )
        system = self._integrated(dt, dx, dy, boundary)
        verdict = self._verdict_as_theory(has_fitted_ends=boundary is None)
        system = replace(system, verdict=verdict, family=self._system.family)
        return Theory(system, self, units=self._units)

    def _verdict_as_theory(self, has_fitted_ends: bool) -> Verdict:
        """Return the verdict on the formula when it runs as a theory of its own.

        A fit that was rejected passes its verdict on. Any other verdict holds only for what the fit has
        judged, so the formula must have made its predictions and must keep the fitted ends.
        """
        assert self._system is not None
        fit_verdict = self._system.verdict
        was_judged = self._system.kind == "formula" and has_fitted_ends
        if fit_verdict.rejects or was_judged:
            return fit_verdict
        judged_instead = "another simulator" if has_fitted_ends else "other ends"
        return Verdict.unchecked(
            f"Not checked: this formula leaves {self.misfit:.0e} of the data's equation, but the fit has "
            f"judged {judged_instead}. score(u) gives its error."
        )


# The manual lists inherited methods from the last base to the first, so the predictions come first there.
class Theory(TheorySolutions, TheoryQuantities, TheoryPredictions):
    """A discrete field theory, from `laden.fit`, `laden.load` or `laden.exact`.

    A row is the field at one time, an array (x) or, with c components, (x, c). Fields are (t, x) or
    (t, x, c). A plane has y after x, and a leading axis makes a batch. A complex array stands for twice as
    many real components. Results come back in the form of the input, and as DataArrays from a theory that was
    fitted to one.

    The coordinates of a DataArray are honoured. Falling coordinates are reversed, other units are converted,
    and a grid that is finer by a whole factor is thinned, with a warning. Any other grid is refused, as are
    two rows whose times are not Δt apart.
    """

    @property
    def _runs_its_formula(self) -> bool:
        """Whether a fitted formula predicts. A mere display should not start the fit of the L_d beside it."""
        return self.simulator == "formula" and self._system.summary is not None

    def __repr__(self) -> str:
        steps = f"dt={self.dt:g}, dx={self.dx:g}"
        if self.dy:
            steps += f", dy={self.dy:g}"
        model = "simulator='formula'" if self._runs_its_formula else f"cell={self.cell!r}"
        return (
            f"Theory({model}, components={self.components}, {steps}, "
            f"points={self.points}, boundary={self.boundary!r})"
        )

    def _mesh_in_words(self) -> str:
        """Return a text such as "64 points, dt = 0.05 s, dx = 0.1 m"."""
        sizes = " × ".join(str(size) for size in self.shape)
        phrases = [f"{sizes} points"]
        for letter, step in self._frame.steps.items():
            phrase = f"d{letter} = {step:g}"
            if letter in self.units:
                phrase += f" {self.units[letter]}"
            phrases.append(phrase)
        return ", ".join(phrases)

    def _repr_html_(self) -> str:
        rows = []
        # An equation that is not yet known takes a search, which a mere display should not start.
        if self._equation is not None:
            rows.append(("equation", self.equation()._headline))
        simulator = self.simulator
        if not self._runs_its_formula:
            simulator += f", with an L_d on the {self.cell} cell"
        rows += [
            ("verdict", self.verdict().message),
            ("simulator", simulator),
            ("mesh", self._mesh_in_words()),
            # A pair of ends is shown without the quotes of its strings.
            ("ends", str(self.boundary).replace("'", "")),
        ]
        return html_table(rows, "Theory")

    def _at(self, values: Mapping[str, float]) -> "Theory":
        """Do the work of `at`, without checking the values. If there are none, return this theory."""
        if not values:
            return self
        from laden.equation._family import member_of  # SymPy is slow to import

        system = self._system.at(values)
        equation = None
        if self._equation is not None:
            equation = replace(member_of(self._equation, values), _system=system)
        member = Theory(system, equation, self._labels, self._choices, self._units)
        member.threads = self.threads
        # The member's system no longer lists the parameters, but `branch` needs them to continue in one.
        member._family = self._family
        return member

    def at(self, /, **values: float) -> "Theory":
        """Return the member of a family with these parameters, and warn outside their recorded values.

        A family is a model that was fitted with `parameters=`, to trajectories that differ in them. The
        recorded values are those of these trajectories. A member is not trusted if it is ill posed, or lies
        beyond those values by more than their span.

        Args:
            **values: A number for each of the `parameters`, such as `T=0.95`.
        """
        family = self.parameters
        if not family:
            raise InputError("This model is no family; fit one with parameters=, or use it as it is.")
        if values.keys() != family.keys():
            raise InputError(
                f"This family has the parameters {', '.join(family)}, and was given "
                f"{', '.join(values) or 'none'}; give a value for each."
            )
        member = self._at({name: checked_real(name, value) for name, value in values.items()})
        member._system = replace(member._system, verdict=verdict_on_member(member._system, family, values))

        # The recorded values are sorted.
        for name, (lowest, *_, highest) in family.items():
            value = values[name]
            if not lowest <= value <= highest:
                message = (
                    f"The model may be wrong at {name} = {value:g}, "
                    f"outside the recorded {lowest:g} to {highest:g}."
                )
                warnings.warn(message, LadenWarning, stacklevel=2)
        return member

    def on_mesh(self, dt: float | None = None, dx: float | None = None, dy: float | None = None) -> "Theory":
        """Return the same model on other steps. It must be a `NeuralDensity` or a formula.

        The domain keeps its length, as nearly as whole steps allow, and the model keeps its verdict. That is
        about the equation, so a step that is too coarse for a field adds an error of its own.

        Args:
            dt: The step between its rows, by default the present one.
            dx: The step along x.
            dy: The step along y.
        """
        system = self._system
        if not isinstance(system, ContinuousSystem):
            raise InputError(
                f"This model is a {system.kind} on the {self.cell} cell, and such an L_d holds only on its "
                "own steps. Fit a laden.lagrangians.NeuralDensity, or run equation().theory(dt, dx)."
            )
        if dy is not None and self.dy is None:
            raise InputError("This model lies on a line, and has no dy; drop it.")
        if system.lagrangian._is_lattice and dx not in (None, self.dx):
            raise InputError(
                "This is the equation of a lattice, whose sites lie at the data's points; drop dx."
            )

        moved = system.on_mesh(remeshed(system.mesh, dt, dx, dy, boundary=None))
        if system.is_neural_density:
            moved = moved.with_midpoint_rule()
        theory = Theory(moved, self._equation, choices=self._choices, units=self._units)
        theory.threads = self.threads
        return theory

    def plot(self, name: str = "verdict") -> "Figure":
        """Return one of the figures that `laden train` draws.

        Args:
            name: The figure. Any model has "dispersion", "force", "density", "travelling_wave",
                "wave_speeds", "spectrum", "branch", "kink", "breather", "soliton", "front", "standing_wave",
                "coefficients" and "drive", where they apply. The figures that show data need a fresh fit or a
                run's folder: "verdict", "instrument", "prediction", "error_map", "loss", "energy",
                "energy_balance" and "solvability".
        """
        # `_plotting` builds on this package, since a figure may run a check on a theory. So it is imported
        # only here.
        from laden._plotting import plot_theory

        return plot_theory(self, name)

    def verdict(self) -> Verdict:
        """Return whether the model is trusted, its expected error, the likely causes and what to try."""
        return self._system.verdict

    def choices(self) -> Choices:
        """Return the candidates of model selection, as a list that prints as a table.

        Each is a dict of `candidate`, `score`, `standard_error`, `status`, `won` and `reason`.
        """
        # The dicts are copied, so that a user's changes do not reach the theory.
        return Choices(dict(candidate) for candidate in self._choices)

    @limited_threads()
    def equation(self) -> EffectiveEquation:
        """Return the data's own equation as a short formula, with its Lagrangian, errors and misfit.

        Print the result to read it. It is fitted to the data, so it does not show what a network has learned.
        For that, use `force`, `dispersion` or `plot("density")`.
        """
        if self._equation is None:
            from laden.fitting.formula._known import equation_of  # SymPy is slow to import

            self._equation = equation_of(self._system)
        equation = replace(self._equation, _units=self._units)
        return EffectiveEquation(**vars(equation))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to the folder `path`, from which `laden.load` opens it."""
        stored = StoredModel(self._system, self._equation, self._labels, self._choices, self._units)
        save_model(stored, Path(path).expanduser())
