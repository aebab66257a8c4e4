"""A model's symmetries, and the quantities that they conserve along a field.

A shift in time conserves the energy, a shift in space the momentum, a turn of the phase the charge, and a
shift of the field the mass. The model's structure tells whether the first two hold. The other two are tested
on a random field, since a learned L_d has them only within its error. `_noether` computes each quantity.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.analysis._checking import expected_error
from laden.analysis._noether import NoetherQuantities, SymmetryGenerator
from laden.analysis._sites import is_lattice
from laden.simulators._discrete import DiscreteSystem

# Takes earlier and later rows (pairs, *space, d). Returns (2, pairs): a quantity between each pair, and the
# integral of the absolute value of its density.
_QuantityFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A symmetry holds if it fails by less than this many times the model's expected error, within two bounds. The
# lower one leaves room for the test's own finite differences. The upper one keeps a poor model from being
# credited with symmetries that it lacks.
_ERROR_MARGIN = 10
_LEAST_TOLERANCE = 1e-6
_GREATEST_TOLERANCE = 1e-2

# A loss counts as a drag on uniform motion if |damping|·Δt exceeds this share of the symmetries' tolerance.
# Losses that act only on gradients, as viscosity does, stay below it and conserve the mass.
_NEGLIGIBLE_DRAG = 1e-6

# This many pairs of rows are evaluated at once, which bounds the memory that a long recording needs.
_PAIRS_AT_ONCE = 200


class ConservedQuantity(NamedTuple):
    """One conserved quantity along k fields of t rows.

    Attributes:
        values: The quantity between consecutive rows, (k, t - 1), or (k, t - 1, several) if there is one for
            each of several axes or components.
        sizes: The integral of the absolute value of its density, against which a drift is measured. It has
            the same shape.
    """

    values: np.ndarray
    sizes: np.ndarray


def conserved_quantities(
    system: DiscreteSystem, u: np.ndarray, with_energy: bool = True
) -> dict[str, ConservedQuantity]:
    """Return by name the quantities that a model's symmetries conserve, along fields u (k, t, *space, d)."""
    if system.mesh.is_open:
        return {}

    quantities = {}
    if with_energy and not system.exchanges_energy:
        energy = system.energy(u)
        quantities["energy"] = ConservedQuantity(energy, np.abs(energy))

    system_of_pairs, pairs = system.between_rows(u)
    earlier = pairs[:, 0]
    later = pairs[:, 1]
    for name, functions in _quantity_functions(system, system_of_pairs).items():
        if not functions:
            continue
        results = np.stack([_in_batches(function, earlier, later) for function in functions], -1)
        if len(functions) == 1:
            values, sizes = results.reshape(2, len(u), -1)
        else:
            values, sizes = results.reshape(2, len(u), -1, len(functions))
        quantities[name] = ConservedQuantity(values, sizes)
    return quantities


def _in_batches(function: _QuantityFunction, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    batches = [slice(start, start + _PAIRS_AT_ONCE) for start in range(0, len(earlier), _PAIRS_AT_ONCE)]
    return np.hstack([function(earlier[batch], later[batch]) for batch in batches])


def _quantity_functions(
    system: DiscreteSystem, system_of_pairs: DiscreteSystem
) -> dict[str, list[_QuantityFunction]]:
    """Return, by name, the functions that give each quantity but the energy. A broken symmetry has none."""
    noether = NoetherQuantities(system_of_pairs)
    if system.balance.flux:
        return _flux_quantity_functions(system, noether)

    tolerance = float(np.clip(_ERROR_MARGIN * expected_error(system), _LEAST_TOLERANCE, _GREATEST_TOLERANCE))
    # A symmetry is tested over a whole step, since over a very short one the kinetic term hides all else.
    tester = NoetherQuantities(system)
    symmetries = {
        "momentum": _shifts_in_space(system, noether),
        "charge": _turns_of_phase(system, tester, tolerance),
        "mass": _shifts_of_field(system, tester, tolerance),
    }
    functions: dict[str, list[_QuantityFunction]] = {}
    for name, generators in symmetries.items():
        functions[name] = [partial(noether.quantity, generator) for generator in generators]
    return functions


def _flux_quantity_functions(
    system: DiscreteSystem, noether: NoetherQuantities
) -> dict[str, list[_QuantityFunction]]:
    """Return the functions for a law with a flux, which conserves nothing unless it is closed on a ring."""
    if system.exchanges_energy or not system.mesh.axes[0].periodic:
        return {}
    functions: dict[str, list[_QuantityFunction]] = {}
    if _is_homogeneous(system):
        functions["momentum"] = [noether.flux_momentum]
    functions["mass"] = [partial(noether.flux_mass, component) for component in range(system.components)]
    return functions


def _is_homogeneous(system: DiscreteSystem) -> bool:
    """Return whether a shift by any distance leaves the model alone: it has no medium, and is no lattice."""
    try:
        system.require_uniform("Momentum")
    except InputError:
        return False
    return not is_lattice(system)


def _shifts_in_space(system: DiscreteSystem, noether: NoetherQuantities) -> list[SymmetryGenerator]:
    """Return the generator of a shift along each periodic axis, if the model conserves momentum."""
    if system.exchanges_energy or not _is_homogeneous(system):
        return []
    return [
        partial(noether.translation, index) for index, axis in enumerate(system.mesh.axes) if axis.periodic
    ]


def _turns_of_phase(
    system: DiscreteSystem, noether: NoetherQuantities, tolerance: float
) -> list[SymmetryGenerator]:
    """Return the generator that turns each pair of components, if that is a symmetry."""
    has_paired_components = system.components % 2 == 0
    if system.exchanges_energy or not has_paired_components:
        return []
    # The sign makes the charge ∫(u·v_t - v·u_t) at second order in time, and ∫|ψ|² at first order.
    sign = 1 if system.order == 2 else -1

    def turn(u: np.ndarray) -> np.ndarray:
        pairs = u.reshape(*u.shape[:-1], -1, 2)
        turned_by_right_angle = pairs[..., ::-1] * [-1, 1]
        return sign * turned_by_right_angle.reshape(u.shape)

    if noether.is_symmetry(turn, tolerance):
        return [turn]
    return []


def _shifts_of_field(
    system: DiscreteSystem, noether: NoetherQuantities, tolerance: float
) -> list[SymmetryGenerator]:
    """Return the generators of those shifts of the field by a constant that are symmetries."""
    # An end that holds its node's value breaks the symmetry, and a learned end may.
    has_anchored_end = any(end.held_count(1) or end.learned for end in system.mesh.ends)
    if has_anchored_end or system.input_count or _has_drag(system, tolerance):
        return []

    shifts = [_constant_shift(unit) for unit in np.eye(system.components)]
    symmetries = [shift for shift in shifts if noether.is_symmetry(shift, tolerance)]
    if symmetries:
        return symmetries
    # Components that are coupled through their differences can only be shifted together.
    if system.components > 1 and noether.is_symmetry(np.ones_like, tolerance):
        return [np.ones_like]
    return []


def _constant_shift(direction: np.ndarray) -> SymmetryGenerator:
    return lambda u: np.broadcast_to(direction, u.shape)


def _has_drag(system: DiscreteSystem, tolerance: float) -> bool:
    """Return whether the model's losses may slow a uniform motion."""
    if system.added_terms.losses_vary:
        return True
    return system.loses and abs(system.damping) * system.mesh.dt > _NEGLIGIBLE_DRAG * tolerance
