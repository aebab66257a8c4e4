"""Which of a file's arrays hold the field."""

import re
from fnmatch import fnmatchcase

from laden._errors import InputError
from laden.data.readers._contents import Contents, axis_named, plain_name
from laden.data.readers._field import FileSettings
from laden.data.readers._paths import natural

_WITH_VELOCITY = tuple(("u", rate) for rate in ("u_t", "ut", "dudt", "velocity"))
_COMPONENTS = (("u", "v"), ("u", "v", "w"), ("re", "im"), ("real", "imag"))
"""These names belong together only where the file names its axes. Elsewhere v may be anything."""


def _longer_than(least: int, shape: tuple[int, ...]) -> int:
    return sum(size > least for size in shape)


def _candidates(contents: Contents, single_rows: bool) -> list[str]:
    """The arrays with time and space as axes, without the coordinates' own grids."""
    shapes = {name: variable.shape for name, variable in contents.items()}
    names = [name for name, shape in shapes.items() if _longer_than(1, shape) > 1]
    if single_rows and not names:
        names = [name for name, shape in shapes.items() if len(shape) > 1 and max(shape) > 1]
    names = [name for name in names if axis_named(name) not in ("t", "x")] or names
    return [name for name in names if axis_named(name) != "y" or len(shapes[name]) < 3] or names


def _listing(contents: Contents, names: list[str]) -> str:
    return ", ".join(f"{name} {contents[name].shape}" for name in names[:8])


def _matching(key: str, names: list[str]) -> list[str]:
    """The arrays that a key stands for: itself, its members, or those of its name in any group."""
    for pattern in (key, f"{key}/*", f"*/{key}"):
        exact = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        if found := exact or [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]:
            return sorted(found, key=natural)
    return []


def _evident_keys(contents: Contents, names: list[str]) -> list[str]:
    """Those of the file's one field, with * for the numbers of trajectories. Empty if it has several."""
    large = [name for name in names if _longer_than(2, contents[name].shape) > 1] or names
    keys = list(dict.fromkeys(re.sub(r"(?<![^/])\d+(?![^/])", "*", name) for name in large))
    plain = tuple(map(plain_name, keys))
    are_numbered = len({re.sub(r"\d$", "", name) for name in plain}) == 1
    are_components = bool(contents[large[0]].dims) and (are_numbered or plain in _COMPONENTS)
    return keys if len(keys) == 1 or are_components or plain in _WITH_VELOCITY else []


def choose_fields(contents: Contents, settings: FileSettings) -> list[tuple[str, ...]]:
    """For each trajectory or stack of them, the names of the arrays that hold its components."""
    if not (names := _candidates(contents, bool(settings.points))):
        others = _listing(contents, list(contents)) or "other things"
        raise InputError(f"it holds no numeric array with time and space as axes, only {others}; save one.")
    listing, given = _listing(contents, names), settings.key
    if given is None and not (given := _evident_keys(contents, names)):
        raise InputError(
            f"it holds several fields, {listing}; choose with data.key=NAME, or join components with "
            "data.key=[A,B]."
        )
    parts = []
    for key in (str(own).strip("/") for own in (given if isinstance(given, list | tuple) else [given])):
        parts.append(_matching(key, names))
        if not parts[-1]:
            raise InputError(f"it has no field {key!r}; set data.key to one of {listing}.")
    groups = list(zip(*parts, strict=False))
    if len(set(map(len, parts))) != 1 or any(len({contents[n].shape for n in own}) > 1 for own in groups):
        raise InputError(f"the components in data.key differ in shape; choose among {listing}.")
    return groups
