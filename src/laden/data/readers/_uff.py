"""Read the Universal File Format of vibrometers and modal software.

A file is a series of *sets*, each with a number for its type. Some sets give the nodes; see `_uff_geometry`.
Each *response* is a set of its own, with one quantity in one direction at one node over time. The responses
are laid out as a long table, with a trajectory for each load case.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyuff
from scipy.constants import g as standard_gravity

from laden._errors import InputError
from laden.data._units import converted
from laden.data.readers._contents import Contents
from laden.data.readers._long_table import read_long_table
from laden.data.readers._scan_places import ScanFrame
from laden.data.readers._uff_geometry import Geometry, UffSet

# The format's number for the set of a function, and its codes for a time response and for time as abscissa.
_FUNCTION_SET = 58
_TIME_RESPONSE_CODE = 1
_TIME_ABSCISSA_CODE = 17

# The format's codes for a motion, each with its SI unit, and those for a force.
_MOTIONS = {8: ("displacement", "m"), 11: ("velocity", "m/s"), 12: ("acceleration", "m/s^2")}
_FORCE_CODES = (9, 13)

# By the format's code for a direction: a scalar, three translations and three rotations. A negative code
# stands for the opposite direction.
_DIRECTION_SUFFIXES = ("", "_x", "_y", "_z", "_rx", "_ry", "_rz")

# A whole file ends with the line "-1", which is looked for in this many of its last bytes.
_TAIL_BYTES = 400

# A node's sensors give a common direction if they hold this share of its square. That allows a tilt of 2°.
_LEAST_OVERLAP = 0.999

# A line needs this many nodes. A quantity at fewer is a reference, and no field.
_FEWEST_NODES = 3

# Nodes among the scanned ones that have no response are dead sensors, if they are at most this share. With
# more, the geometry is simply finer than the scan.
_MOST_DEAD_SHARE = 0.2


class _Response(NamedTuple):
    """A response along the positive `direction`, an index of `_DIRECTION_SUFFIXES`, in its node's system."""

    quantity: str
    direction: int
    node: int
    values: np.ndarray
    unit: str
    uff_set: UffSet

    @property
    def name(self) -> str:
        return self.quantity + _DIRECTION_SUFFIXES[self.direction]


def _unit_in(label: str) -> str:
    """Return the unit in an axis' label. The format writes NONE where there is none."""
    return "" if label.strip().upper() == "NONE" else label.strip()


def _heading(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _is_time_response(uff_set: UffSet) -> bool:
    if uff_set["type"] != _FUNCTION_SET:
        return False
    return bool(
        uff_set["func_type"] == _TIME_RESPONSE_CODE
        or uff_set["abscissa_spec_data_type"] == _TIME_ABSCISSA_CODE
    )


def _read_sets(path: Path) -> list[UffSet]:
    """Return all sets of a file. pyuff would pass over one that is cut off."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        if not re.search(rb"    -1[\s\x1a]*$", file.read()):
            raise InputError("it ends within a set, so it was cut off; copy or export it again.")
    sets = pyuff.UFF(str(path)).read_sets()
    return [sets] if isinstance(sets, dict) else list(sets)  # pyuff returns a single set without a list


def _read_response(uff_set: UffSet, geometry: Geometry) -> _Response:
    code = uff_set["ordinate_spec_data_type"]
    quantity, si_unit = _MOTIONS.get(code, (f"response{code}", ""))
    direction = abs(uff_set["rsp_dir"]) % len(_DIRECTION_SUFFIXES)
    values = uff_set["data"] * (-1 if uff_set["rsp_dir"] < 0 else 1)

    # A response's own unit comes before that of the file. As an acceleration, g is no gram.
    unit = _unit_in(uff_set["ordinate_axis_units_lab"])
    is_translation = not _DIRECTION_SUFFIXES[direction].startswith("_r")
    if quantity == "acceleration" and re.fullmatch(r"g('?s|_?n|_?0)?", unit, re.IGNORECASE):
        values = values * standard_gravity
        unit = si_unit
    elif not unit and si_unit and is_translation and geometry.units_per_metre:
        values = values / geometry.units_per_metre
        unit = si_unit
    return _Response(quantity, direction, uff_set["rsp_node"], values, unit, uff_set)


def _without_references(responses: list[_Response]) -> list[_Response]:
    """Return the responses of the quantities that were scanned, without the forces and any fixed sensor."""
    nodes = defaultdict(set)
    for response in responses:
        if response.uff_set["ordinate_spec_data_type"] not in _FORCE_CODES:
            nodes[response.quantity].add(response.node)
    scanned = {quantity for quantity, own in nodes.items() if len(own) >= _FEWEST_NODES}
    return [response for response in responses if response.quantity in scanned] or responses


def _load_cases(responses: list[_Response]) -> list[list[_Response]]:
    """Return the responses of each trajectory, in which no node has the same one twice."""
    ways_to_tell: list[Callable[[UffSet], Hashable]] = [
        lambda _: None,
        lambda uff_set: uff_set["load_case_id"],
        lambda uff_set: (uff_set["load_case_id"], uff_set["ref_node"], uff_set["ref_dir"]),
    ]
    for case_of in ways_to_tell:
        cases: dict[Hashable, dict[tuple[str, int], _Response]] = defaultdict(dict)
        for response in responses:
            cases[case_of(response.uff_set)].setdefault((response.name, response.node), response)
        # A reference sensor is stored again with each point of the scan, so one node may repeat.
        kept = {id(response) for case in cases.values() for response in case.values()}
        repeated_nodes = {response.node for response in responses if id(response) not in kept}
        if len(repeated_nodes) <= 1:
            return [list(case.values()) for case in cases.values()]
    raise InputError("it has several responses of one kind at a node; give each scan its own load case.")


def _in_one_unit(responses: list[_Response]) -> list[_Response]:
    """Return the responses with each quantity in the unit of its first. Rotations have their own."""
    units: dict[tuple[str, bool], str] = {}
    result = []
    for response in responses:
        kind = (response.quantity, "_r" in response.name)
        unit = units[kind] = units.get(kind) or response.unit
        values = converted(response.values, response.unit, unit, f"the response at node {response.node}")
        result.append(response._replace(values=values, unit=unit))
    return result


def _along_common_axes(responses: list[_Response], node_axes: dict[int, np.ndarray]) -> list[_Response]:
    """Return the responses along axes that all nodes share: the global ones, or else the first node's."""
    scalars = [response for response in responses if response.direction == 0]
    vectors = defaultdict(list)
    for response in responses:
        if response.direction:
            first_direction = response.direction - (response.direction - 1) % 3
            vectors[response.quantity, first_direction, response.node].append(response)

    def along(common_axes: np.ndarray) -> list[_Response]:
        turned = []
        for (_, first_direction, node), parts in vectors.items():
            sensors = node_axes[node][[part.direction - first_direction for part in parts]]
            for axis, cosines in enumerate(common_axes @ sensors.T):
                if cosines @ cosines >= _LEAST_OVERLAP:
                    values = cosines @ np.array([part.values for part in parts])
                    turned.append(parts[0]._replace(direction=first_direction + axis, values=values))
        return turned

    turned = max(along(np.eye(3)), along(node_axes[responses[0].node]), key=len)
    if len({response.node for response in turned}) < len({node for *_, node in vectors}):
        raise InputError(
            "its nodes measure along different directions; export the responses in the global system."
        )
    return scalars + turned


def _scanned_places(geometry: Geometry, nodes: list[int]) -> dict[int, np.ndarray]:
    """Return the place on the line or the plane of these nodes, and of any dead ones among them."""
    points = np.array([geometry.places[node] for node in nodes])
    if len(np.unique(points, axis=0)) < max(len(nodes), _FEWEST_NODES):
        raise InputError(
            "it needs responses at three or more places, with one node at each; check the nodes."
        )
    frame = ScanFrame.of(points)

    low = points.min(0) - frame.tolerance
    high = points.max(0) + frame.tolerance
    dead_nodes = []
    for node in geometry.places.keys() - set(nodes):
        place = geometry.places[node]
        is_among_them = (low <= place).all() and (place <= high).all() and frame.holds(place[None])[0]
        if is_among_them and np.linalg.norm(points - place, axis=1).min() > 2 * frame.tolerance:
            dead_nodes.append(node)
    if len(dead_nodes) <= _MOST_DEAD_SHARE * len(nodes):
        nodes = nodes + dead_nodes
    places = frame.coordinates(np.array([geometry.places[node] for node in nodes]))
    return dict(zip(nodes, places, strict=True))


def _columns_of_case(
    responses: list[_Response], headings: dict[str, str], places: dict[int, np.ndarray], length_unit: str
) -> dict[str, np.ndarray]:
    """Return one load case as a long table, in which all times of one node follow each other."""
    first_set = responses[0].uff_set
    times = first_set["x"]  # in a response, "x" is the abscissa
    if not all(np.array_equal(response.uff_set["x"], times) for response in responses):
        raise InputError("its responses differ in their times; export one scan.")

    # Headings such as "points:1" mark y as a coordinate, whatever its values.
    columns = {_heading("t", _unit_in(first_set["abscissa_axis_units_lab"])): np.tile(times, len(places))}
    for axis, coordinate in enumerate(np.transpose(list(places.values()))):
        columns[_heading(f"points:{axis}", length_unit)] = np.repeat(coordinate, len(times))

    values = {(response.name, response.node): response.values for response in responses}
    missing = np.full(len(times), np.nan)
    for name, heading in headings.items():
        columns[heading] = np.concatenate([values.get((name, node), missing) for node in places])
    return columns


def read_uff(path: Path) -> Contents:
    """Return each scanned quantity on the line or the plane of its nodes. A lost response is NaN."""
    sets = _read_sets(path)
    geometry = Geometry(sets)
    responses = [_read_response(uff_set, geometry) for uff_set in sets if _is_time_response(uff_set)]
    if not responses:
        raise InputError("it is a Universal File without time responses; export the time data, not spectra.")
    responses = _in_one_unit(_without_references(responses))

    nodes = sorted({response.node for response in responses})
    for node in nodes:
        if node not in geometry.places:
            raise InputError(
                f"it gives no place for node {node}; export the geometry too, as set 15 or 2411."
            )
    cases = [_along_common_axes(case, geometry.sensor_axes(nodes)) for case in _load_cases(responses)]

    # A direction that only a few nodes have is no field.
    counts = Counter(response.name for case in cases for response in case)
    fields = [response for response in cases[0] if 2 * counts[response.name] >= max(counts.values())]
    headings = {response.name: _heading(response.name, response.unit) for response in fields}
    nodes = sorted({response.node for case in cases for response in case if response.name in headings})

    places = _scanned_places(geometry, nodes)
    tables = [
        _columns_of_case(case, headings, places, "m" if geometry.units_per_metre else "") for case in cases
    ]
    columns = {heading: np.concatenate([table[heading] for table in tables]) for heading in tables[0]}
    if len(tables) > 1:
        columns["k"] = np.repeat(
            np.arange(len(tables)), [len(next(iter(table.values()))) for table in tables]
        )
    contents = read_long_table(columns)

    silent_count = len(geometry.places) - len(nodes)
    note = f"{silent_count} of its {len(geometry.places)} nodes have no response" if silent_count else ""
    return {name: replace(variable, note=note) for name, variable in contents.items()}
