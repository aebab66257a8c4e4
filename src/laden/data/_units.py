"""The units of t, x, y and u, as a file spells them. pint is imported only when two spellings meet."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from laden._errors import InputError

_POWERS = re.compile(r"(1/)?([^\d^]|\^?-?\d(?![\d^]))*")
"""Names with powers of one digit. pint would work out any other arithmetic, however long that takes."""
_LONGEST = 60


class Units(NamedTuple):
    """Each is empty where it is not known. `u` has one for each real component."""

    t: str = ""
    x: str = ""
    y: str = ""
    u: tuple[str, ...] = ()

    def of(self, component: int) -> str:
        return self.u[component] if component < len(self.u) else ""

    def filled(self, other: "Units") -> "Units":
        """With the other's where these are not known."""
        u = tuple(self.of(c) or other.of(c) for c in range(max(len(self.u), len(other.u))))
        return Units(self.t or other.t, self.x or other.x, self.y or other.y, u)

    def field_in(self, wanted: "Units", u: np.ndarray) -> np.ndarray:
        """A field (..., components) that is in these units."""
        pairs = [(self.of(c), wanted.of(c)) for c in range(u.shape[-1])]
        if all(own == other or not (own and other) for own, other in pairs):
            return u
        return np.stack([converted(u[..., c], *pair, "The field") for c, pair in enumerate(pairs)], -1)

    @property
    def rates(self) -> "Units":
        """Those of u_t."""
        return self._replace(
            u=tuple(unit and self.t and product([(unit, 1), (self.t, -1)]) for unit in self.u)
        )

    @property
    def known(self) -> dict[str, str]:
        """By letter. That of u is its first component's."""
        return {letter: unit for letter, unit in zip("txyu", (*self[:3], self.of(0)), strict=True) if unit}


NO_UNITS = Units()


def spelt(unit: Any) -> str:
    """As one short line."""
    text = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return "".join(filter(str.isprintable, " ".join(text.split())))[:_LONGEST]


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def _parsed(unit: str) -> Any:
    """None if it is not understood. CF writes m/s as "m s-1"."""
    if not _POWERS.fullmatch(text := unit.replace("**", "^")) or text.count("(") > 2:
        return None
    try:
        return _registry().Unit(re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", text.replace(".", " ")))
    except Exception:  # pint passes on whatever its parser meets
        return None


def measures(unit: str) -> str:
    """One of "time" and "length", or nothing."""
    parsed = _parsed(unit) if unit else None
    return (
        "" if parsed is None else {"[time]": "time", "[length]": "length"}.get(str(parsed.dimensionality), "")
    )


def converted(values: Any, unit: str, wanted: str, name: str) -> Any:
    """Values stay as they are if either unit is not known."""
    if not unit or not wanted or unit == wanted:
        return values
    own, other = _parsed(unit), _parsed(wanted)
    if own is None or other is None or own.dimensionality != other.dimensionality:
        raise InputError(
            f"{name} is in {unit!r}, which cannot be converted to {wanted!r}; store it in that unit."
        )
    return _registry().convert(values, own, other)


def in_seconds(times: np.ndarray) -> np.ndarray | None:
    """Since the first, if these are dates or durations, of NumPy, Python or cftime."""
    if times.dtype.kind not in "mM" and not (times.size and hasattr(times.flat[0], "microsecond")):
        return None
    spans = np.asarray(times - times.flat[0])
    return (spans.astype("timedelta64[us]") if spans.dtype.hasobject else spans) / np.timedelta64(1, "s")


def later(start: Any, seconds: np.ndarray) -> np.ndarray:
    """Dates of the kind of `start`."""
    if np.asarray(start).dtype.kind in "mM":
        return start + (1e9 * seconds).round().astype("timedelta64[ns]")
    return np.array([start + span for span in (1e6 * seconds).round().astype("timedelta64[us]").tolist()])


def product(powers: list[tuple[str, int]]) -> str:
    """Such as "m^2/s^2", from units and their powers."""
    totals: dict[str, int] = {}
    for unit, power in powers:
        name = unit if re.fullmatch(r"[^ */·.^\d]+", unit) else f"({unit})"
        totals[name] = totals.get(name, 0) + power
    above, below = (
        [name if sign * n == 1 else f"{name}^{sign * n}" for name, n in totals.items() if sign * n > 0]
        for sign in (1, -1)
    )
    text = "/".join([" ".join(above) or "1", *below])
    return next((unit for unit, _ in powers if text == f"({unit})"), text)
