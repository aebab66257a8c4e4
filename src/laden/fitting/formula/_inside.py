"""The formula inside a record. It is found with no ends and no other model, and judged on its own evidence.

True derivatives are taken, unless a solver's own differences give a formula that is shorter or far more
exact. How well the formula must fit follows from the precision of its `DerivativeReading`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from laden.equation._library import Library
from laden.equation._profiles import Breaks
from laden.equation._term import Model
from laden.fitting._sparse import PRICE
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._domains import has_bending
from laden.fitting.formula._finding import CLOSE_ENOUGH, MOST_UNEXPLAINED, Finding, doubt_about, tolerance_for
from laden.fitting.formula._readings import LINES, PRECISION_MARGIN, DerivativeReading, Evidence
from laden.fitting.formula._rows import SOLVER_ERROR
from laden.grid._ends import RULES
from laden.simulators._discrete import DiscreteSystem

MOST_EXCUSED = 0.15
"""The largest misfit that noise excuses. Beyond it, wrong terms fit about as well as the right ones."""

# A cell may have made the data if all terms together leave less than this in its differences. That allows
# for a force which they only approximate.
_NEARLY_EXACT = 1e-5
# A solver's differences look like a bending term. So a formula that bends is taken as it is only if its
# misfit is below this, which the error of no such imitation is.
_EXACT_WITH_BENDING = SOLVER_ERROR / 100
# Another reading than the first must gain clearly. It costs less than a term, so that a solver's scheme beats
# the term that imitates it.
_TERMS_IN_ANOTHER_READING = 0.75
# Between readings, misfits count down to this share of the floor. The floor is only an estimate.
_SHARE_OF_FLOOR = 0.1
# The nodes along each side of a wide window. It hides the waves with fewer than about five nodes.
_WIDE_WINDOW = 11


class _Result(NamedTuple):
    reading: DerivativeReading
    model: Model


class _InsideSearch:
    """The search among the readings of one record. The arguments are those of `formula_inside`."""

    def __init__(
        self, form: DiscreteSystem, evidence: Evidence, library: Library, medium: Breaks | None
    ) -> None:
        self._mesh = form.mesh
        self._evidence = evidence
        self._library = library
        self._medium = medium
        self._true_readings = [
            DerivativeReading.of_fields(evidence, library, form.mesh, window, medium=medium)
            for window in evidence.windows
        ]

        # The triangle and the box average no noise, and hold no flux, drive or medium.
        self._cell_readings: list[DerivativeReading] = []
        is_pointwise = max(evidence.windows[0]) == 1
        if is_pointwise and medium is None and not (form.law.flux or evidence.inputs):
            for cell in form.law.narrow_cells(form.mesh.dimensions):
                self._cell_readings.append(DerivativeReading.of_cell(evidence, library, form.mesh, cell))

    def best(self, least_floor: float = 0.0) -> _Result:
        """Return the best formula of any reading. No term is added to explain less than `least_floor`."""
        exact_scheme = self._exact_scheme()
        if exact_scheme is not None:
            return exact_scheme

        results = [
            _Result(reading, reading.fit(max(reading.floor, least_floor)).model())
            for reading in self._true_readings
        ]
        floor = max(min(reading.floor for reading in self._true_readings), least_floor)

        def cost(result: _Result) -> tuple[bool, float]:
            term_count = float(result.model.length)
            if result.reading not in self._true_readings:
                term_count += _TERMS_IN_ANOTHER_READING
            misfit = max(result.model.misfit, _SHARE_OF_FLOOR * floor)
            return not result.reading.can_test(result.model), misfit * PRICE**term_count

        best = min(results, key=cost)
        for reading in self._other_readings():
            if _is_settled(best, floor):
                break
            fit = reading.fit(floor)
            # The search for functions is what costs most, so it is spared where the known ones fit worse.
            reselected = fit.reselected(best.model) if self._medium is None else None
            if reselected is None or reselected.misfit <= PRICE * max(best.model.misfit, floor):
                best = min(best, _Result(reading, fit.model()), key=cost)
        return best

    def _exact_scheme(self) -> _Result | None:
        """Return the formula of the triangle or the box if that has made the data, however coarse it is."""
        for reading in self._cell_readings:
            fit = reading.fit()
            if fit.least_misfit(with_rates=True) > _NEARLY_EXACT:
                continue
            model = fit.model()
            if model.misfit > PRECISION_MARGIN * SOLVER_ERROR:
                continue
            # A cell fits a few modes by chance. Its terms then fit in true derivatives too.
            in_true_derivatives = self._true_readings[0].fit().refitted(model)
            if in_true_derivatives.misfit > PRECISION_MARGIN * SOLVER_ERROR:
                return _Result(reading, model)
        return None

    def _other_readings(self) -> Iterator[DerivativeReading]:
        """Yield the readings that may do better if true derivatives leave more than their precision."""
        evidence = self._evidence
        window = evidence.windows[0]
        if any(axis.is_closed for axis in self._mesh.axes):
            # A ring is only a guess, and even a true one may have a medium that is not smooth at its seam.
            cut_mesh = self._mesh.with_ends([RULES["open"]])
            yield DerivativeReading.of_fields(evidence, self._library, cut_mesh, window, medium=self._medium)
        # Several windows are compared only under noise, which hides a solver's differences.
        if len(evidence.windows) == 1:
            yield DerivativeReading.of_fields(
                evidence, self._library, self._mesh, window, LINES, self._medium
            )
            yield from self._cell_readings


def _is_settled(result: _Result, floor: float) -> bool:
    """Return whether no other reading could do better."""
    if has_bending(result.model) and not result.reading.scheme:
        return result.model.misfit <= _EXACT_WITH_BENDING
    return result.model.misfit <= PRECISION_MARGIN * floor


def _tolerance(reading: DerivativeReading, model: Model, precision: float) -> float:
    """Return the misfit up to which a formula fits: by its reading's precision, or since no term helps."""
    tolerance = max(CLOSE_ENOUGH, min(PRECISION_MARGIN * precision, MOST_EXCUSED))
    if not tolerance < model.misfit <= MOST_UNEXPLAINED:
        return tolerance
    varying_terms = [term for term in model.terms if term.profile is not None]
    return max(tolerance, tolerance_for(reading.fit().least_misfit(varying_terms)))


def _with_best_coefficients(
    model: Model, form: DiscreteSystem, evidence: Evidence, library: Library
) -> Model:
    """Return a model of clean data with the coefficients from wide windows, if those fit far more closely.

    What clean data leaves are the errors of its shortest waves' derivatives, which wide windows hide.
    """
    window = np.maximum(evidence.windows[0], _WIDE_WINDOW).tolist()
    reading = DerivativeReading.of_fields(evidence, library, form.mesh, window)
    refitted = reading.fit().refitted(model)
    if PRICE * refitted.misfit < model.misfit and reading.can_test(model):
        return replace(model, coefficients=refitted.coefficients)
    return model


def formula_inside(
    form: DiscreteSystem, evidence: Evidence, library: Library, medium: Breaks | None = None
) -> Finding:
    """Return the formula of the inner nodes.

    Args:
        form: It gives the law and the mesh. Its L_d is not used.
        evidence: The data.
        library: The terms that are offered.
        medium: If the coefficients may vary in space, the places where they may do so abruptly.
    """
    search = _InsideSearch(form, evidence, library, medium)
    reading, model = search.best()
    model, precision = reading.examined(model)

    # The whole residual may be far less precise than its left side. Some terms, or a solver's differences,
    # may then explain only that imprecision.
    if PRICE * reading.floor < precision and model.length > 1 and model.misfit < PRECISION_MARGIN * precision:
        if reading.scheme:
            reading, model = search.best(precision / PRICE)
        else:
            model = reading.fit(precision / PRICE).model()
        model, precision = reading.examined(model)

    if not (evidence.is_noisy or reading.scheme) and medium is None and form.mesh.dimensions == 1:
        model = _with_best_coefficients(model, form, evidence, library)

    doubt = doubt_about(model)
    if not reading.can_test(model):
        doubt = "the record is too small to test it"
    equation = equation_of_model(form, model, _tolerance(reading, model, precision))
    noise = precision if evidence.is_noisy else 0.0
    return Finding(replace(equation, doubt=doubt), model, reading.scheme, noise)
