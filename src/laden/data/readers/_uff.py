"""The Universal File Format of vibrometers and modal software: nodes, and a time response at each."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from laden._errors import InputError
from laden.data.readers._contents import Contents
from laden.data.readers._long_table import from_columns

_NODES, _FUNCTION, _UNITS = (15, 2411), 58, 164
_TIME_RESPONSE, _TIME, _SI = 1, 17, 1
_MOTIONS = {8: "displacement", 11: "velocity", 12: "acceleration"}
_DIRECTIONS = ("", "_x", "_y", "_z", "_rx", "_ry", "_rz")


def _heading(name: str, label: str) -> str:
    return name if label.strip().upper() in ("", "NONE") else f"{name} [{label.strip()}]"


def _is_in_time(function: dict[str, Any]) -> bool:
    return bool(function["func_type"] == _TIME_RESPONSE or function["abscissa_spec_data_type"] == _TIME)


def _by_quantity(functions: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Return the responses under the name of what they measure. A reference at one point is no field."""
    found = defaultdict(list)
    for own in functions:
        quantity = _MOTIONS.get(own["ordinate_spec_data_type"], f"response{own['ordinate_spec_data_type']}")
        found[quantity + _DIRECTIONS[abs(own["rsp_dir"]) % len(_DIRECTIONS)]].append(own)
    most = max(map(len, found.values()))
    return {name: sorted(own, key=lambda f: f["rsp_node"]) for name, own in found.items() if len(own) == most}


def read_uff(path: Path) -> Contents:
    """Return each measured quantity on the line or the plane of its nodes."""
    sets = pyuff.UFF(str(path)).read_sets()
    sets = [sets] if isinstance(sets, dict) else sets
    places = {
        int(node): place
        for own in sets
        if own["type"] in _NODES
        for node, *place in zip(own["node_nums"], own["x"], own["y"], own["z"], strict=True)
    }
    if not (functions := [own for own in sets if own["type"] == _FUNCTION and _is_in_time(own)]):
        raise InputError("it is a Universal File without time responses; export the time data, not spectra.")
    fields = _by_quantity(functions)
    first = next(iter(fields.values()))
    nodes, times = [own["rsp_node"] for own in first], first[0]["x"]
    if missing := [node for node in nodes if node not in places]:
        raise InputError(
            f"it gives no place for node {missing[0]}; export the geometry too, as set 15 or 2411."
        )
    for own in fields.values():
        if [f["rsp_node"] for f in own] != nodes or not all(np.array_equal(f["x"], times) for f in own):
            raise InputError("its responses differ in their nodes or their times; export one scan.")
    length = "m" if any(own["type"] == _UNITS and own["units_code"] == _SI for own in sets) else ""
    columns = {_heading("t", first[0]["abscissa_axis_units_lab"]): np.tile(times, len(nodes))}
    for letter, values in zip("xyz", np.transpose([places[node] for node in nodes]), strict=True):
        columns[_heading(f"points:{'xyz'.index(letter)}", length)] = np.repeat(values, len(times))
    for name, own in fields.items():
        values = [f["data"] * (-1 if f["rsp_dir"] < 0 else 1) for f in own]
        columns[_heading(name, own[0]["ordinate_axis_units_lab"])] = np.concatenate(values)
    return from_columns(columns)
