"""How many functions of space a recording needs, for its fields and for its varying coefficients.

Clean data gets one function for each node, and noisy data only enough for the waves that stand above the
noise. Both numbers are capped, because Galerkin's matrices are dense. The keys of each table here are the
dimensions of space: 1 for a line, and 2 for a plane.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from laden.data._dataset import SERIOUS_NOISE, Dataset
from laden.data._power_spectrum import PowerSpectrum
from laden.equation._forces import Discretisation
from laden.equation._profiles import COSINES, NO_BREAKS, SITES, WAVES, Breaks, Profiles
from laden.grid._laws import Law
from laden.solvers.galerkin._domain import Domain
from laden.solvers.galerkin._product_basis import ProductBasis, shrunk_sizes


class _FunctionsPerAxis(NamedTuple):
    """An axis gets `per_half_wave` functions for each half wave above the noise, and `spare` more."""

    per_half_wave: float
    spare: int


# One function for each half wave is the least that holds the signal, and the rest is a margin. It is smaller
# in a plane, where the two axes' numbers multiply. Splines need more spare ones than waves, for their ends.
_WAVES_PER_AXIS = {1: _FunctionsPerAxis(1.25, 4), 2: _FunctionsPerAxis(1.1, 2)}
_SPLINES_PER_AXIS = {1: _FunctionsPerAxis(1.25, 10), 2: _FunctionsPerAxis(1.2, 6)}

# The most functions: of each field on a line, and of all fields together in a plane. A noisy plane gets
# fewer, since its fit by trajectories costs the cube of their number in every step.
_MOST_FUNCTIONS = {1: 200, 2: 700}
_MOST_FUNCTIONS_UNDER_NOISE = {1: 200, 2: 440}

# The most half waves of a varying coefficient, in any direction. Each profile is a further column for every
# coefficient that may vary, and in a plane the profiles grow with the square of this number.
_MOST_HALF_WAVES = {1: 32, 2: 12}
_MOST_HALF_WAVES_UNDER_NOISE = {1: 32, 2: 8}


def _functions_above_noise(spectra: Sequence[PowerSpectrum], domain: Domain, noise_share: float) -> list[int]:
    """Return for each axis the number of functions that hold the waves above the noise.

    Loud noise hides waves that are still large enough to act on the others, and a false term would stand in
    for them. So the margin grows with the noise's share of the field.
    """
    dimensions = domain.mesh.dimensions
    counts = []
    for axis, spectrum in zip(domain.mesh.axes, spectra[1:], strict=True):
        has_waves = axis.periodic or domain.held is None
        rule = _WAVES_PER_AXIS[dimensions] if has_waves else _SPLINES_PER_AXIS[dimensions]
        # The corner is the phase per node of the shortest wave above the noise. So points·corner/π of its
        # half waves fit into the axis.
        half_waves = axis.points * spectrum.corner / np.pi
        needed = int((rule.per_half_wave + noise_share) * half_waves) + rule.spare
        counts.append(min(needed, axis.points))
    return counts


def _function_counts(
    spectra: Sequence[PowerSpectrum],
    domain: Domain,
    components: int,
    is_noisy: bool,
    noise_share: float = 0.0,
) -> list[int]:
    """Return the number of functions of each field along each axis."""
    dimensions = domain.mesh.dimensions
    if is_noisy:
        wanted_counts = _functions_above_noise(spectra, domain, noise_share)
        most_functions = _MOST_FUNCTIONS_UNDER_NOISE[dimensions]
    else:
        wanted_counts = [axis.points for axis in domain.mesh.axes]
        most_functions = _MOST_FUNCTIONS[dimensions]
    if dimensions > 1:
        most_functions //= components
    return shrunk_sizes(wanted_counts, most_functions)


def takes_breaks(domain: Domain) -> bool:
    """Return whether a domain's profiles are smooth ones with a few steps and single sites.

    That is so on a lattice with more sites than functions. A shorter one can have a coefficient at each site,
    and a continuum can have no jump.
    """
    return domain.lattice and domain.mesh.points > _MOST_FUNCTIONS[1]


def _profiles_for(
    domain: Domain, function_counts: list[int], is_noisy: bool, is_driven: bool, breaks: Breaks
) -> Profiles:
    """Return the profiles of which a varying coefficient is made, for fields with so many functions."""
    mesh = domain.mesh
    most_half_waves = _MOST_HALF_WAVES_UNDER_NOISE if is_noisy else _MOST_HALF_WAVES
    # A coefficient stays coarser than the fields' functions, which must resolve its effect on the fields.
    half_waves = min(most_half_waves[mesh.dimensions], max(function_counts) * 2 // 3)
    if domain.lattice and function_counts[0] == mesh.points:
        return Profiles(mesh, half_waves, SITES)
    if is_noisy and is_driven:
        # A drive's shape multiplies no field, so it may be as fine as the fields' functions. Polynomials that
        # are so fine in the middle are far finer at the ends, where noise would set them.
        return Profiles(mesh, min(most_half_waves[mesh.dimensions], max(function_counts)), COSINES)
    return Profiles(mesh, half_waves, WAVES, breaks)


def _basis(domain: Domain, components: int, function_counts: list[int]) -> ProductBasis:
    # Between mirrors and on rings the functions are waves, of which a plane keeps only the longest.
    return ProductBasis(domain, components, function_counts, longest=domain.held is None)


def basis_above_noise(spectra: Sequence[PowerSpectrum], domain: Domain, components: int) -> ProductBasis:
    """Return the functions that hold the waves above the noise, for spectra in time and along each axis."""
    return _basis(domain, components, _function_counts(spectra, domain, components, is_noisy=True))


def choose_discretisation(
    dataset: Dataset, law: Law, domain: Domain, breaks: Breaks = NO_BREAKS
) -> Discretisation:
    """Return the functions that hold a data set's fields on a domain, and the profiles that they resolve."""
    is_noisy = dataset.noise_share > SERIOUS_NOISE
    function_counts = _function_counts(
        dataset.spectra, domain, dataset.components, is_noisy, dataset.noise_share
    )
    profiles = _profiles_for(domain, function_counts, is_noisy, bool(dataset.inputs), breaks)
    basis = _basis(domain, dataset.components, function_counts)
    # The `means` are constants to subtract from the profiles. The regression works them out later.
    return Discretisation(law, basis, profiles, means=np.zeros(len(profiles)))
