"""The rows of a regression on a whole domain: the weak form of the equation along the data.

With the force F and the momentum P of Galerkin's method, the equation is F - dP/dt = 0, once for each test
function and instant. Along the data itself it is linear in all coefficients, those of ends and media
included. The kinetic term gives its left side, and every misfit here is relative to that.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from laden.data._dataset import Dataset
from laden.data._noise import NOISY
from laden.equation._forces import Discretisation, Forces, Motion
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_kinetic
from laden.fitting.formula._rows import profile_means
from laden.fitting.formula._sampled_motion import sampled_motion
from laden.solvers.galerkin._domain import Domain
from laden.solvers.galerkin._product_basis import ProductBasis

# The regression aims at so many equations, which is instants times test functions. More of them average out
# more noise, but the cost of every offered term grows with them.
_WANTED_EQUATIONS = 8000
# The bounds on the instants. The jackknife leaves out each eighth of them, so it needs more than eight.
_LEAST_INSTANTS = 12
_MOST_INSTANTS = 64

# A test function has half its weight at this multiple of the field's typical wavenumber, and loses the rest
# with the fourth power. Much shorter waves hold little of the field, and mostly test noise.
_CUTOFF_IN_TYPICAL_WAVENUMBERS = 2.0
# A test function with less weight is left out. It would add a millionth as much to the sum of squares.
_LEAST_TEST_WEIGHT = 1e-3
# The least number by which anything is divided, so that a field at rest or an exact fit gives no NaN.
_TINY = 1e-300


def _forces_over_runs(discretisation: Discretisation, motion: Motion) -> Forces:
    """Return the forces as means, with binomial weights, over the run of rows around each instant."""
    degree = motion.rates[0].shape[-2] - 1
    binomial_weights = np.array([math.comb(degree, row) / 2**degree for row in range(degree + 1)])
    return Forces(discretisation, motion, binomial_weights)


def _low_pass_weights(dataset: Dataset, basis: ProductBasis) -> np.ndarray:
    """Return a weight for each function of a basis as a test function. It falls to zero for short waves."""
    # The spectra give phases per node, along each axis of space.
    typical_phases = [spectrum.typical for spectrum in dataset.spectra[1:]]
    typical_wavenumber = np.linalg.norm(typical_phases / dataset.mesh.steps)
    cutoff = _CUTOFF_IN_TYPICAL_WAVENUMBERS * typical_wavenumber
    weights = 1 / (1 + (basis.wavenumbers / cutoff) ** 4)
    weights[weights < _LEAST_TEST_WEIGHT] = 0
    return weights


def _normalised_weights(weights: np.ndarray, left_side: np.ndarray, basis: ProductBasis) -> np.ndarray:
    """Return weights under which the left side (instants, n) has the norm 1, in equal shares by field."""
    weights = weights.copy()
    for field_slice in basis.parts:
        field_norm = np.linalg.norm((left_side * weights)[:, field_slice])
        weights[field_slice] /= max(field_norm, _TINY) * len(basis.parts) ** 0.5
    return weights


def _left_side_by_profile(forces: Forces, kinetic_model: Model, profile_count: int) -> np.ndarray:
    """Return the forces (profiles, instants, n) of the kinetic term times each profile.

    The first profile is the constant, so the first of the forces is the left side itself.
    """
    kinetic = kinetic_model.kinetic
    terms = [Term(kinetic), *(Term(kinetic, profile) for profile in range(1, profile_count))]
    return forces.columns(kinetic_model, terms)[:, 0]


class DomainRows:
    """The `Rows` F - dP/dt = 0 at instants of the data, tested with the smoother functions of the basis.

    Args:
        dataset: The recordings. Rows that are held out take no part.
        discretisation: The law, the basis and the profiles.
        kinetic_model: A model with only the kinetic term, which gives the left sides.

    Attributes:
        discretisation: The discretisation with its profiles shifted by their `profile_means`.
        left_side_noise: The misfit that the noise of the left side makes. It is zero for clean data.
    """

    def __init__(self, dataset: Dataset, discretisation: Discretisation, kinetic_model: Model) -> None:
        basis = discretisation.basis
        weights = _low_pass_weights(dataset, basis)
        if (dataset.inputs or basis.domain.lattice) and dataset.noise_share <= NOISY:
            # The shape of a drive, and a coefficient at each site, take tests that are as fine as they are.
            weights = np.maximum(weights, _LEAST_TEST_WEIGHT)
        wanted_instants = _WANTED_EQUATIONS // np.count_nonzero(weights)
        instant_count = int(np.clip(wanted_instants, _LEAST_INSTANTS, _MOST_INSTANTS))
        motion = sampled_motion(dataset, dataset.seen, basis, instant_count)

        left_side_by_profile = _left_side_by_profile(
            _forces_over_runs(discretisation, motion), kinetic_model, len(discretisation.profiles)
        )
        left_side = left_side_by_profile[0]
        self._weights = _normalised_weights(weights, left_side, basis)
        means = profile_means(left_side_by_profile * self._weights)
        self.discretisation = replace(discretisation, means=means)
        self._forces = _forces_over_runs(self.discretisation, motion)
        self._lasting_columns: dict[Term, np.ndarray] = {}

        self.domain: Domain | None = basis.domain
        self.profiles = self.discretisation.nodal_profiles
        self.is_clean = dataset.noise_share <= NOISY

        # Adding as much noise again changes the left side by about as much as the data's own noise has.
        self.left_side_noise = 0.0
        if not self.is_clean:
            noisier_motion = sampled_motion(
                dataset, dataset.instrument.with_more_noise(dataset.seen), basis, instant_count
            )
            noisier_forces = _forces_over_runs(discretisation, noisier_motion).total(kinetic_model)[0]
            change = noisier_forces - left_side
            self.left_side_noise = float(np.linalg.norm(change * self._weights))

    def __call__(self, model: Model, terms: Sequence[Term]) -> np.ndarray:
        """Return [A y] as (instants, tests, columns), as `Rows` describes it."""
        new_terms = [term for term in terms if term not in self._lasting_columns]
        columns = dict(
            zip(new_terms, self._tested(self._forces.columns(model, new_terms)[:, 0]), strict=True)
        )
        for term, column in columns.items():
            # The columns of the damping and of the momenta depend on the present model.
            if not (term.is_damping or is_kinetic(term.expression)):
                self._lasting_columns[term] = column
        columns |= self._lasting_columns
        (target,) = self._tested(-self._forces.total(model))
        return np.moveaxis(np.array([*(columns[term] for term in terms), target]), 0, -1)

    def _tested(self, forces: np.ndarray) -> np.ndarray:
        """Return forces (columns, instants, n) under the weighted tests, with zeros for any not finite."""
        is_tested = self._weights > 0
        columns = forces[..., is_tested] * self._weights[is_tested]
        is_finite = np.isfinite(columns).all((1, 2), keepdims=True)
        return np.where(is_finite, columns, 0)
