"""Convert a model's description from any older format to the present one.

The description is the JSON part of a stored model. A model's folder and a checkpoint both hold one. The
tensors beside it need no conversion, since later formats have only added names to them.

To change what is stored, append a function to `_UPGRADES`. That also raises `FORMAT_VERSION`.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict
from typing import Any

from laden.grid._mesh import Mesh

Description = dict[str, Any]


def _formula_sections(description: Description) -> list[Description]:
    """Return the sections that describe a formula: the Lagrangian, or the simulator beside a series."""
    sections = (description["network"], description["simulator"])
    return [section for section in sections if section and section["kind"] == "formula"]


def _add_defaults(section: Description | None, **defaults: Any) -> None:
    """Give a section of a description the entries that it lacks. A section that is None stays so."""
    if section is None:
        return
    for name, value in defaults.items():
        section.setdefault(name, value)


def _upgrade_from_1(description: Description) -> None:
    """Convert the mesh, and add the balance, the verdict, the equation and the labels.

    The mesh of format 1 is always a line, with the same kind of end on both sides.
    """
    line = description["mesh"]
    description["mesh"] = asdict(Mesh.of(line["dt"], line["dx"], line["points"], line["boundary"]))
    _add_defaults(description, balance={}, verdict=None, equation=None, labels=None)


def _upgrade_from_2(description: Description) -> None:
    """Add the choices of model selection, and the entry for a formula that predicts beside a series."""
    _add_defaults(description, simulator=None, choices=[])


def _upgrade_from_3(description: Description) -> None:
    """Add the entries for learned ends, jumps across a ring's seam, losses, drives and units."""
    _add_defaults(description, units={})
    _add_defaults(description["equation"], ends=[], drives=[])
    for axis in description["mesh"]["axes"]:
        for end in axis["ends"]:
            _add_defaults(end, learned=False, jump=[])
    for formula in _formula_sections(description):
        _add_defaults(formula, dissipation=None, ends=None, drives=[])


def _upgrade_from_4(description: Description) -> None:
    """Add the depth and the activation of a network. In format 4 every network has two tanh layers."""
    _add_defaults(description["network"], depth=2, activation="tanh")


def _upgrade_from_5(description: Description) -> None:
    """Add the entries for lattices, bands, rivals and families, and for ends other than the mesh's."""
    # In format 5 only a network names its layers, and a series does not.
    _add_defaults(description["network"], depth=2, activation="tanh")
    _add_defaults(description, family={}, member=None)
    _add_defaults(description["equation"], _space="", rivals=[])
    _add_defaults(description["verdict"], band={})
    if description["simulator"]:
        _add_defaults(description["simulator"]["verdict"], band={})
    for formula in _formula_sections(description):
        _add_defaults(formula, lattice=False, accuracy=0.0, inputs=0, parameters={})


def _upgrade_from_6(description: Description) -> None:
    """Change nothing. Format 7 has only added a kind of Lagrangian, the neural density."""


def _upgrade_from_7(description: Description) -> None:
    """Add the entry for a formula's own standard errors. The tensor of the ends' quiet motion is new too."""
    _add_defaults(description["simulator"], deviations=None)


def _upgrade_from_8(description: Description) -> None:
    """Add the entry for the values by which a user's module is known again. Older models have none."""
    for section in (description["network"], description["simulator"]):
        if section and section["kind"] in ("custom", "density"):
            _add_defaults(section, check=None)


# Each function changes a description in place, from its format to the next.
_UPGRADES: tuple[Callable[[Description], None], ...] = (
    _upgrade_from_1,
    _upgrade_from_2,
    _upgrade_from_3,
    _upgrade_from_4,
    _upgrade_from_5,
    _upgrade_from_6,
    _upgrade_from_7,
    _upgrade_from_8,
)
FORMAT_VERSION = len(_UPGRADES) + 1


def upgrade_description(description: Description) -> Description:
    """Return a copy of a description in the present format."""
    description = deepcopy(description)
    first_upgrade = description["format_version"] - 1
    for upgrade in _UPGRADES[first_upgrade:]:
        upgrade(description)
    return description | {"format_version": FORMAT_VERSION}
