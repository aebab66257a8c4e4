"""A formula as the result of a fit, and the evidence that it takes to rely on one."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.equation._family import smooth_coefficients
from laden.equation._short_equation import ShortEquation
from laden.equation._term import Model
from laden.fitting._sparse import PRICE
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._surroundings import with_ends_and_drives

CLOSE_ENOUGH = 1e-4
"""A formula with a misfit below this fits, however precise the data is."""

MOST_UNEXPLAINED = 5e-3
"""The largest misfit that is put down to the solver which made the data, if no term explains it."""

SIGNIFICANT = 4.0
"""The standard errors by which a coefficient must differ from zero. Chance does that once in 16,000 times."""

# It finds a function's argument in a printed term, such as the u of "sin(1.7u)".
_ARGUMENT_WITH_SCALE = re.compile(r"\([^u-w]*([u-w]\w*).*\)")


class Finding(NamedTuple):
    """A formula in two shapes, with what its fit has shown.

    Attributes:
        equation: Its printed form.
        fit: The model of terms behind that.
        scheme: The solver's own differences in which it holds. It is empty for true derivatives.
        noise: The misfit that the data's noise accounts for, as far as that was measured.
    """

    equation: ShortEquation
    fit: Model
    scheme: str = ""
    noise: float = 0.0


def doubt_about(model: Model) -> str:
    """Return why a model cannot be relied on, unless each constant stands clear of its standard error."""
    if not model.terms:
        return "no term explains the data"
    # The mean of a coefficient that varies, in space or with a parameter, may well be zero.
    varying = {term.uniform for term in model.terms if term.profile is not None}
    for terms in smooth_coefficients(model.terms).values():
        varying.update(terms)
    is_constant = np.array([term.uniform not in varying for term in model.terms])
    is_unclear = np.abs(model.coefficients) < SIGNIFICANT * np.linalg.norm(model.scatter, axis=0)
    if (is_unclear & is_constant).any():
        return "the data does not fix all of its coefficients"
    return ""


def tolerance_for(least_misfit: float) -> float:
    """Return the misfit up to which a formula fits clean data, given what all terms together leave."""
    return float(np.clip(PRICE * least_misfit, CLOSE_ENOUGH, MOST_UNEXPLAINED))


def _terms_without_scales(equation: ShortEquation) -> frozenset[str]:
    """Return an equation's printed terms, with sin(u) for sin(1.7u) and the like."""
    terms = (f"{left}: {term}" for left, right in equation.terms.items() for term in right)
    return frozenset(_ARGUMENT_WITH_SCALE.sub(r"(\1)", term) for term in terms)


def rival_equations(finding: Finding) -> list[ShortEquation]:
    """Return the equations of a finding's rivals, as far as they can be written and differ from its own."""
    system = finding.equation._system
    assert system is not None
    rivals: dict[frozenset[str], ShortEquation] = {}
    for model in finding.fit.rivals:
        with suppress(InputError):
            rival = equation_of_model(system, model, np.inf)
            if model.domain is None:
                rival = with_ends_and_drives(rival, system)
            rivals.setdefault(_terms_without_scales(rival), rival)
    rivals.pop(_terms_without_scales(finding.equation), None)
    return list(rivals.values())
