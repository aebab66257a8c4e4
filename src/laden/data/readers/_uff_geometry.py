"""The nodes of a Universal File: their places, the directions of their sensors, and the unit of length."""

from typing import Any, NamedTuple

import numpy as np

from laden._errors import InputError

UffSet = dict[str, Any]
"""A set as pyuff returns it, with pyuff's names for its entries."""

# The format's numbers for the types of sets. The older set of nodes gives each place in a system of its own.
_OLD_NODE_SET = 15
_NODE_SET = 2411
_OLD_SYSTEM_SET = 18
_SYSTEM_SET = 2420
_UNITS_SET = 164

# The format's code for a Cartesian system, as against a cylindrical or a spherical one.
_CARTESIAN = 0


class _System(NamedTuple):
    """A Cartesian coordinate system. The rows of `axes` are its x, y and z in the global system."""

    axes: np.ndarray
    origin: np.ndarray


def _old_systems(uff_set: UffSet) -> dict[int, _System | None]:
    """Return the systems of a set that gives each by its origin, a point on its x and one in its xz plane."""
    systems: dict[int, _System | None] = {}
    for k, label in enumerate(uff_set["cs_num"]):
        origin, on_x, in_xz = (np.array(uff_set[key][k], float) for key in ("ref_o", "x_point", "xz_point"))
        y = np.cross(in_xz - origin, on_x - origin)
        axes = np.array([on_x - origin, y, np.cross(on_x - origin, y)])
        is_plain = uff_set["cs_type"][k] == _CARTESIAN and uff_set["ref_cs_num"][k] in (0, label)
        systems[int(label)] = None
        if is_plain:
            systems[int(label)] = _System(axes / np.linalg.norm(axes, axis=1, keepdims=True), origin)
    return systems


def _coordinate_systems(sets: list[UffSet]) -> dict[int, _System | None]:
    """Return the systems by their labels, with None for one that is not Cartesian. Label 0 is the global."""
    systems: dict[int, _System | None] = {0: _System(np.eye(3), np.zeros(3))}
    for uff_set in sets:
        if uff_set["type"] == _OLD_SYSTEM_SET:
            systems |= _old_systems(uff_set)
        elif uff_set["type"] == _SYSTEM_SET:
            entries = (uff_set[key] for key in ("CS_sys_labels", "CS_types", "CS_matrices"))
            for label, kind, matrix in zip(*entries, strict=True):
                systems[int(label)] = _System(matrix[:3], matrix[3]) if kind == _CARTESIAN else None
    return systems


class Geometry:
    """The nodes of a file.

    Attributes:
        places: [x, y, z] by the number of the node, in metres if the file declares its units.
        units_per_metre: The factor of the file's unit of length, or None if it declares none.
    """

    def __init__(self, sets: list[UffSet]) -> None:
        factors = [uff_set["length"] for uff_set in sets if uff_set["type"] == _UNITS_SET]
        self.units_per_metre: float | None = factors[0] if factors and factors[0] > 0 else None
        self._systems = _coordinate_systems(sets)
        self._sensor_labels: dict[int, int] = {}
        self.places: dict[int, np.ndarray] = {}
        for uff_set in sets:
            if uff_set["type"] in (_OLD_NODE_SET, _NODE_SET):
                self._add_nodes(uff_set)

    def _add_nodes(self, uff_set: UffSet) -> None:
        places = np.transpose([uff_set[axis] for axis in "xyz"])
        labels = [int(label) for label in uff_set["def_cs"]]
        if uff_set["type"] == _OLD_NODE_SET and (len(set(labels)) > 1 or labels[0] in self._systems):
            systems = [self._cartesian(label) for label in labels]
            places = np.array([s.origin + place @ s.axes for s, place in zip(systems, places, strict=True)])
        for node, place, label in zip(uff_set["node_nums"], places, uff_set["disp_cs"], strict=True):
            self.places[int(node)] = place / (self.units_per_metre or 1)
            self._sensor_labels[int(node)] = int(label)

    def _cartesian(self, label: int) -> _System:
        system = self._systems.get(label)
        if system is None:
            raise InputError(
                f"some nodes use the coordinate system {label}, which it does not give as a Cartesian one; "
                "export all in the global system."
            )
        return system

    def sensor_axes(self, nodes: list[int]) -> dict[int, np.ndarray]:
        """Return each node's directions x, y and z as rows. A system that all share counts as global."""
        if len({self._sensor_labels[node] for node in nodes}) == 1:
            return {node: np.eye(3) for node in nodes}
        return {node: self._cartesian(self._sensor_labels[node]).axes for node in nodes}
