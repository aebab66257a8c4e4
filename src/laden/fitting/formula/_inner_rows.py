"""The rows of a regression inside the record, which knows nothing of the ends."""

import copy
from collections.abc import Sequence

import numpy as np
import sympy

from laden.equation._term import Model, Term
from laden.fitting.formula._columns import Columns
from laden.fitting.formula._rows import profile_means
from laden.lagrangians._symbols import SCALE
from laden.solvers.galerkin._domain import Domain


class InnerRows:
    """The `Rows` that hold each term's Euler–Lagrange expression on samples of inner nodes.

    The tests are the fields' equations, each with an equal share of the left side.

    Args:
        columns: The samples, with their way of taking derivatives.
        profiles: The functions (count, *space) by which a coefficient may vary, from the constant on.
        is_clean: Whether the data has no noise.
    """

    domain: Domain | None = None

    def __init__(self, columns: Columns, profiles: np.ndarray, is_clean: bool = True) -> None:
        self.columns = columns
        self.profiles = profiles
        self.is_clean = is_clean
        self._fields = slice(None)
        self._known_columns: dict[tuple[Term, bool], np.ndarray] = {}

    def of_field(self, field: int) -> "InnerRows":
        """Return the rows of one field's equation."""
        rows = copy.copy(self)
        rows._fields = slice(field, field + 1)
        return rows

    def centred_profiles(self, kinetic: sympy.Expr) -> np.ndarray:
        """Return the profiles less their `profile_means`."""
        terms = [Term(kinetic), *(Term(kinetic, profile) for profile in range(1, len(self.profiles)))]
        left_side_by_profile = np.moveaxis(self(Model(kinetic), terms)[..., :-1], -1, 0)
        return (self.profiles.T - profile_means(left_side_by_profile)).T

    def __call__(self, model: Model, terms: Sequence[Term], scale: float = 1.0) -> np.ndarray:
        """Return [A y] as (samples, fields, columns). `scale` is the k in a term such as cos(`SCALE` u)."""
        damping = model.damping
        columns = []
        for term in terms:
            if term.is_damping:
                # The total is linear in γ, so this difference is its exact derivative.
                columns.append(self._total(model, 1.0) - self._total(model, 0.0))
            else:
                columns.append(self._damped_column(term, damping, scale))
        columns.append(-self._total(model, damping))

        left_sizes = np.linalg.norm(self._column(Term(model.kinetic), of_damping=False), axis=0)
        # A field that does not move has no left side to measure against.
        divisors = np.where(left_sizes > 0, left_sizes, 1.0) * len(left_sizes) ** 0.5
        return np.moveaxis(np.array(columns) / divisors, 0, -1)

    def _total(self, model: Model, damping: float) -> np.ndarray:
        """Return the residual (samples, fields) of a whole model, at this rate of damping."""
        total = self._damped_column(Term(model.kinetic), damping)
        for term, coefficient in zip(model.terms, model.coefficients, strict=True):
            if not term.is_damping:
                total = total + coefficient * self._damped_column(term, damping)
        return total

    def _damped_column(self, term: Term, damping: float, scale: float = 1.0) -> np.ndarray:
        column = self._column(term, of_damping=False, scale=scale)
        if not damping:
            return column
        return column + damping * self._column(term, of_damping=True, scale=scale)

    def _column(self, term: Term, of_damping: bool, scale: float = 1.0) -> np.ndarray:
        """Return a term's column (samples, fields). It is worked out once, unless it depends on `scale`."""
        column = self._known_columns.get((term, of_damping))
        if column is None:
            profile = None if term.profile is None else self.profiles[term.profile]
            with np.errstate(all="ignore"):
                column = self.columns(term.expression, profile, of_damping, scale)
                if not np.isfinite(column**2).all():
                    column = np.zeros(column.shape)
            if not term.expression.has(SCALE):
                self._known_columns[term, of_damping] = column
        return column[:, self._fields]
