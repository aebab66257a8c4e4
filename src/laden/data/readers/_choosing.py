"""Choose which of a file's arrays hold the field.

A *key* is what the setting `data.key` gives for one component: the name of an array, of a group, or a pattern
with "*". A key that matches several arrays stands for as many trajectories.
"""

import re
from fnmatch import fnmatchcase

from laden._errors import InputError
from laden.data.readers._contents import SENSORS, Contents, count_axes_longer_than
from laden.data.readers._field import FileSettings
from laden.data.readers._names import axis_named, plain_name
from laden.data.readers._paths import as_names, natural_sort_key

# Arrays of these names are a field and its velocity.
_FIELD_AND_VELOCITY_NAMES = (("u", "u_t"), ("u", "ut"), ("u", "dudt"), ("u", "velocity"))

# Arrays of these names are the components of one field, but only where the file names its axes. Elsewhere v
# may be anything.
_COMPONENT_NAMES = (("u", "v"), ("u", "v", "w"), ("re", "im"), ("real", "imag"))

# A field has at least the axes t and x.
_FEWEST_FIELD_AXES = 2

# The full grid of y over a plane in time has the axes t, x and y. An array y with fewer may be a field.
_FEWEST_AXES_OF_Y_GRID = 3

# An array with an axis of this length may be mere pairs, such as the bounds of cells. So arrays with two
# longer axes are preferred as the field.
_PAIR_LENGTH = 2

# A message lists at most this many arrays, so that it stays readable.
_MOST_LISTED = 8

# A part of a nested name that is only a number, as in "runs/12/u".
_NUMBERED_GROUP = r"(?<![^/])\d+(?![^/])"


def _has_two_axes_longer_than(length: int, shape: tuple[int, ...]) -> bool:
    return count_axes_longer_than(length, shape) >= _FEWEST_FIELD_AXES


def _candidate_names(contents: Contents, allows_single_row: bool) -> list[str]:
    """Return the names of the arrays that may have time and space as axes, without grids of coordinates."""
    shapes = {name: variable.shape for name, variable in contents.items()}
    names = [name for name, shape in shapes.items() if _has_two_axes_longer_than(1, shape)]
    if allows_single_row and not names:
        names = [
            name for name, shape in shapes.items() if len(shape) >= _FEWEST_FIELD_AXES and max(shape) > 1
        ]

    # An array that is named like a coordinate is taken for the field only if nothing else is left.
    without_t_and_x = [name for name in names if axis_named(name) not in ("t", "x")]
    names = without_t_and_x or names
    without_y = [
        name for name in names if axis_named(name) != "y" or len(shapes[name]) < _FEWEST_AXES_OF_Y_GRID
    ]
    return without_y or names


def _listing(contents: Contents, names: list[str]) -> str:
    """Return the first names with their shapes, for a message."""
    return ", ".join(f"{name} {contents[name].shape}" for name in names[:_MOST_LISTED])


def _names_matching(key: str, names: list[str]) -> list[str]:
    """Return the arrays that a key stands for: itself, or its members, or those of its name in any group."""
    for pattern in (key, f"{key}/*", f"*/{key}"):
        # A name with square brackets equals its key without matching it as a pattern.
        matches = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        if not matches:
            matches = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        if matches:
            return sorted(matches, key=natural_sort_key)
    return []


def _evident_keys(contents: Contents, candidates: list[str]) -> list[str]:
    """Return the keys of the file's one field, with "*" for numbered trajectories, or [] for several."""
    large_arrays = [
        name for name in candidates if _has_two_axes_longer_than(_PAIR_LENGTH, contents[name].shape)
    ]
    names = large_arrays or candidates
    keys = list(dict.fromkeys(re.sub(_NUMBERED_GROUP, "*", name) for name in names))
    plain_names = tuple(plain_name(key) for key in keys)
    if len(keys) == 1 or plain_names in _FIELD_AND_VELOCITY_NAMES:
        return keys

    has_named_axes = bool(contents[names[0]].dims)
    stems = {re.sub(r"\d$", "", name) for name in plain_names}  # u0, u1 and u2 share the stem u
    if has_named_axes and (len(stems) == 1 or plain_names in _COMPONENT_NAMES):
        return keys
    return []


def choose_fields(contents: Contents, settings: FileSettings) -> list[tuple[str, ...]]:
    """Return, for each trajectory or stack of trajectories, the names of the arrays with its components."""
    if SENSORS in contents:
        return [(SENSORS,)]
    candidates = _candidate_names(contents, allows_single_row=bool(settings.points))
    if not candidates:
        others = _listing(contents, list(contents)) or "other things"
        raise InputError(f"it holds no numeric array with time and space as axes, only {others}; save one.")
    listing = _listing(contents, candidates)

    if settings.key is None:
        keys = _evident_keys(contents, candidates)
        if not keys:
            raise InputError(
                f"it holds several fields, {listing}; choose with data.key=NAME, or join components with "
                "data.key=[A,B]."
            )
    else:
        keys = as_names(settings.key)

    names_by_component = []
    for key in keys:
        bare_key = key.strip("/")
        names = _names_matching(bare_key, candidates)
        if not names:
            raise InputError(f"it has no field {bare_key!r}; set data.key to one of {listing}.")
        names_by_component.append(names)

    fields = list(zip(*names_by_component, strict=False))
    has_equal_counts = len({len(names) for names in names_by_component}) == 1
    if not has_equal_counts or not all(_has_one_shape(contents, field) for field in fields):
        raise InputError(f"the components in data.key differ in shape; choose among {listing}.")
    return fields


def _has_one_shape(contents: Contents, names: tuple[str, ...]) -> bool:
    return len({contents[name].shape for name in names}) == 1
