"""A term of a variational equation, and a model as a list of terms.

A model is the equation δS = ∂R/∂u_t, for an action S and Rayleigh's dissipation function R. Both are linear
in their coefficients, and a term is what one coefficient multiplies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy

from laden.equation._profiles import NO_BREAKS, Breaks
from laden.lagrangians._symbols import DAMPING, LOSS
from laden.solvers.galerkin._domain import Domain


class Term(NamedTuple):
    """What one coefficient multiplies in the action S or in Rayleigh's function R.

    Attributes:
        expression: A function of the fields and their derivatives. It belongs to R if it has the factor
            `LOSS`, and otherwise to S. It may have an input or a power of a parameter for a factor, as the
            drive f·u has. `DAMPING` alone stands for the rate γ of the weight exp(γt) on all of S.
        profile: The row of the model's `profiles` by which the coefficient varies in space, or None if the
            coefficient is constant.
        end: The number of the mesh's end at which the term acts, or None for the interior.
    """

    expression: sympy.Expr
    profile: int | None = None
    end: int | None = None

    @property
    def is_damping(self) -> bool:
        return bool(self.expression == DAMPING)

    @property
    def is_loss(self) -> bool:
        """Whether the term belongs to Rayleigh's function. The damping does not."""
        return bool(self.expression.has(LOSS))

    @property
    def is_plain(self) -> bool:
        """Whether the term acts in the interior, with a coefficient that is constant in space."""
        return self.profile is None and self.end is None

    @property
    def uniform(self) -> "Term":
        """The same term with a coefficient that is constant in space."""
        return self._replace(profile=None)


@dataclass(frozen=True, eq=False)
class Model:
    """A kinetic term, which fixes the scale, plus Σ coefficient·term.

    Attributes:
        kinetic: The part of the action that gives the equations' left sides.
        terms: The other terms.
        coefficients: One number for each of the `terms`.
        profiles: The functions (count, *space) at the nodes that `Term.profile` refers to.
        misfit: What the model leaves of the data's equation, relative to the left side.
        scatter: Rows (·, terms) whose outer products sum to the coefficients' covariance.
        domain: The ends with which the model was fitted, or None if only inner nodes took part.
        rivals: Other models, as short, that the fit could not tell from this one.
        family: For each parameter, the values at which the model was fitted.
        breaks: The places of a line near which the model was not fitted, since its medium jumps there.
        misfits_by_length: The regression's misfit without a coefficient, and as each one enters.
    """

    kinetic: sympy.Expr
    terms: Sequence[Term] = ()
    coefficients: np.ndarray = field(default_factory=lambda: np.zeros(0))
    profiles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    misfit: float = np.inf
    scatter: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    domain: Domain | None = None
    rivals: Sequence["Model"] = ()
    family: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    breaks: Breaks = NO_BREAKS
    misfits_by_length: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def shown_terms(self) -> set[tuple[Term, bool]]:
        """The terms that the equation shows, each with whether its coefficient varies in space."""
        return {(term.uniform, term.profile is not None) for term in self.terms}

    @property
    def length(self) -> int:
        """The number of terms that the equation shows. All profiles of one coefficient count as one term."""
        return len({term.uniform for term in self.terms})

    @property
    def damping(self) -> float:
        """The rate γ of the weight exp(γt) on the action, or zero for a model without damping."""
        return float(self.coefficients_of([Term(DAMPING)])[0])

    def mass(self, leading: sympy.Expr) -> float:
        """Return the multiple of one field's `leading` term, such as u_t²/2, that the kinetic term holds."""
        factor, monomial = leading.as_coeff_Mul()
        return float(self.kinetic.coeff(monomial) / factor)

    def coefficients_of(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the coefficient of each of these terms, which is zero where the model lacks the term."""
        by_term = dict(zip(self.terms, self.coefficients, strict=True))
        return np.array([by_term.get(term, 0.0) for term in terms], float)
