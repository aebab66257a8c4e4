"""Read and check the arguments of a `Formula`: its Lagrangian and dissipation, its ends and its drives."""

from collections.abc import Collection, Sequence
from typing import Any

import sympy

from laden._errors import InputError
from laden.grid._boundary_conditions import COOLING, BoundaryCondition, read_end
from laden.grid._laws import Law
from laden.lagrangians._algebra import flux_form, generalised_forces, partial_derivative
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbolic_density import SymbolicDensity
from laden.lagrangians._symbols import (
    POTENTIAL_RATES,
    Y,
    field_names,
    fields_in,
    is_field,
    rates_in,
    split_jet_name,
)

# The highest-numbered field sets the number of components, so without a limit a slip such as u1000 would ask
# for a thousand fields.
_MOST_COMPONENTS = 32


def read_density(
    lagrangian: str,
    dissipation: str | None,
    function_names: Collection[str],
    signal_names: Collection[str],
    dimensions: int,
) -> SymbolicDensity:
    """Return the expressions for the texts of a Lagrangian and of Rayleigh's function.

    Raises:
        InputError: If a text cannot be read, or the two give no equation that can be stepped.
    """
    density = parse(lagrangian, function_names, signal_names)
    loss = parse(dissipation or "0", function_names, signal_names)
    is_flux = density.has(*POTENTIAL_RATES)
    if is_flux:
        density = flux_form(density)

    law = Law.of(_order_in_time(density, is_flux), is_flux)
    if law.order == 1 and rates_in(loss):
        raise InputError(
            "A dissipation with rates needs the second order in time; at first order write it in the "
            "field itself, such as 0.1 u_x^2."
        )

    forces = generalised_forces(density, loss, law)
    jet_symbols = sorted((symbol for symbol in {*forces, *loss.free_symbols} if is_field(symbol)), key=str)
    names = _fewest_field_names({split_jet_name(symbol).field for symbol in jet_symbols})
    derivative_letters = {split_jet_name(symbol).letters for symbol in jet_symbols}

    # A cell spans two rows, so it cannot form u_tt. `flux_form` rewrites only u phi_t and v psi_t, so any
    # phi_t or psi_t that remains stood in some other term. Only two fields have a potential.
    if (
        not names
        or not rates_in(density)
        or any("tt" in letters for letters in derivative_letters)
        or density.has(*POTENTIAL_RATES)
        or (is_flux and len(names) > len(POTENTIAL_RATES))
    ):
        raise InputError(
            f"The Lagrangian {lagrangian!r} gives no equation in time; give it a term such as u_t^2/2, "
            "v u_t - u v_t or, for a real field, u phi_t/2."
        )
    if dimensions == 1 and (any("y" in letters for letters in derivative_letters) or density.has(Y)):
        raise InputError(
            f"The Lagrangian {lagrangian!r} is for a plane; set dy, or on the command line mesh=plane."
        )
    return SymbolicDensity(density, loss, law, forces, jet_symbols, names, dimensions)


def _order_in_time(density: sympy.Expr, is_flux: bool) -> int:
    """Return 2 if the density has a mass, which is a second derivative by a rate, and otherwise 1."""
    if is_flux:
        # A flux is stored with ½u_t² in place of ½u phi_t, and that is no mass.
        return 1
    has_mass = any(
        partial_derivative(partial_derivative(density, rate), rate) != 0 for rate in rates_in(density)
    )
    return 2 if has_mass else 1


def _fewest_field_names(used_names: set[str]) -> list[str]:
    """Return the shortest list of field names that holds all the used ones, or an empty list if none does."""
    for components in range(1, _MOST_COMPONENTS + 1):
        names = field_names(components)
        if used_names <= set(names):
            return names
    return []


def require_lattice_form(density: SymbolicDensity, dimensions: int) -> None:
    """Refuse a density that cannot be that of a chain of sites that feel only their neighbours."""
    allowed_letters = {"", "t", "x"}
    if density.law.flux:
        # A flux is the slope of a continuum, so only losses can join the sites. Their forces act on rates.
        allowed_letters.add("tx")
        if any(density.jets[slot.jet].time == 0 for slot in density.forced_slots):
            raise InputError(
                "A real lattice of first order in time has only a dissipation beside u phi_t/2; drop lattice."
            )

    if dimensions > 1 or density.derivative_letters - allowed_letters:
        raise InputError("A lattice is a line whose Lagrangian holds only u, u_t and u_x; drop lattice.")


def read_ends(
    ends: Sequence[Any], names: list[str], dimensions: int, is_flux: bool
) -> tuple[tuple[BoundaryCondition, ...], ...]:
    """Return, for each end, the condition on each of the fields with these names."""
    if isinstance(ends, str) or len(ends) != 2 * dimensions:
        raise InputError(f"ends is {ends!r}; give a pair for each axis, such as [clamped, free].")
    conditions = tuple(read_end(end, names) for end in ends)
    for left, right in zip(conditions[::2], conditions[1::2], strict=True):
        is_periodic = [condition.kind == "periodic" for condition in left + right]
        if any(is_periodic) and not all(is_periodic):
            raise InputError(f"ends is {ends!r}, but one end cannot be periodic alone; make both so.")
    if not is_flux and any(COOLING in condition.constants for end in conditions for condition in end):
        raise InputError("Only a real field of first order in time can cool at an end; give it a dashpot.")
    return conditions


def read_drives(
    drives: Sequence[Any], function_names: Collection[str], density: SymbolicDensity, dimensions: int
) -> list[list[sympy.Expr]]:
    """Return, for each drive, the expression of its shape on each field.

    A drive is a text, or a text for each field. A single text may stand for a list of one drive.
    """
    if drives and (dimensions > 1 or density.law.order == 1):
        raise InputError("drives need a line and the second order in time; drop them.")
    if isinstance(drives, str):
        drives = [drives]

    shapes_of_drives = []
    for drive in drives:
        texts = [drive] if isinstance(drive, str) else drive
        shapes_of_drives.append([parse(text, function_names) for text in texts])

    for shapes in shapes_of_drives:
        if len(shapes) != len(density.field_names) or any(fields_in(shape) for shape in shapes):
            raise InputError(f"A drive is {shapes}; give each field a function of x alone.")
    return shapes_of_drives
