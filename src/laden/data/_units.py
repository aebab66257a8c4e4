"""The units of t, x, y and u, as a file spells them. pint is imported only when two spellings meet."""

import re
from contextlib import suppress
from datetime import UTC
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from laden._errors import InputError

_POWERS = re.compile(r"(1/)?([^\d^]|\^?-?\d(?![\d^]))*")
"""Names with powers of one digit. pint would work out any other arithmetic, however long that takes."""
_LONGEST = 60
_TICKS = {"ns": 1e9, "us": 1e6, "ms": 1e3}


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


def _as_pint_spells(word: str) -> str:
    """CF takes a unit's name in any case. A symbol keeps its case, for mV is not MV."""
    if scale := re.fullmatch(r"deg(?:ree)?s?_?(c|f|k|celsius|fahrenheit|kelvin)", word, re.IGNORECASE):
        return {"c": "degC", "f": "degF", "k": "K"}[scale[1][0].lower()]
    if re.fullmatch(r"degrees?_?(north|east|n|e)", word, re.IGNORECASE):
        return "degree"
    return word.lower() if len(word) > 3 or word.lower() in ("sec", "min", "day") else word


@cache
def _parsed(unit: str) -> tuple[float, Any] | None:
    """Return a factor and pint's unit, or None. CF writes m/s as "m s-1", and allows "0.1 m" and "1e-3"."""
    factor, text = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?(?: ?\*? |$))?(.*)", unit, re.I | re.S).groups()  # type: ignore[union-attr]
    size, text = float((factor or "1").strip(" *")), re.sub(r"(?i)^(deg\w*) (?=[cfk]\w*$)", r"\1_", text)
    if not _POWERS.fullmatch(text := text.replace("**", "^")) or text.count("(") > 2 or not 0 < size < np.inf:
        return None
    text = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", text.replace(".", " "))
    for spelling in (re.sub(r"[^\W\d]+", lambda word: _as_pint_spells(word[0]), text), text):
        with suppress(Exception):  # pint passes on whatever its parser meets
            return size, _registry().Unit(spelling)
    return None


def is_unit(text: str) -> bool:
    return bool(text) and _parsed(text) is not None


def measures(unit: str) -> str:
    """One of "time" and "length", or nothing."""
    parsed = _parsed(unit) if unit else None
    return {"[time]": "time", "[length]": "length"}.get(str(parsed[1].dimensionality), "") if parsed else ""


def converted(values: Any, unit: str, wanted: str, name: str) -> Any:
    """Values stay as they are if either unit is not known."""
    if not unit or not wanted or unit == wanted:
        return values
    own, other = _parsed(unit), _parsed(wanted)
    if own is None or other is None or own[1].dimensionality != other[1].dimensionality:
        raise InputError(
            f"{name} is in {unit!r}, which cannot be converted to {wanted!r}; store it in that unit."
        )
    return _registry().convert(values * own[0], own[1], other[1]) / other[0]


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, or None for any other unit."""
    return float(f"{converted(1.0, unit, 's', 'The time'):.15g}") if measures(unit) == "time" else None


def in_seconds(times: np.ndarray) -> np.ndarray | None:
    """Since the first, if these are dates or durations, of NumPy, Python or cftime."""
    if times.dtype.kind not in "mM" and not (times.size and hasattr(times.flat[0], "microsecond")):
        return None
    if getattr(times.flat[0], "tzinfo", None):  # within one zone Python subtracts the times on the wall
        times = np.reshape([own.astimezone(UTC) for own in times.flat], times.shape)
    spans = np.asarray(times - times.flat[0])
    return (spans.astype("timedelta64[us]") if spans.dtype.hasobject else spans) / np.timedelta64(1, "s")


def later(start: Any, seconds: np.ndarray) -> np.ndarray:
    """Return dates of the kind of `start`. NumPy's get the finest unit that holds them all."""
    if (kind := np.asarray(start).dtype.kind) in "mM":
        whole = start.astype(f"{kind}8[s]")
        reach, rest = (
            abs(float(whole.astype(np.int64))) + np.abs(seconds).max(),
            (start - whole) / np.timedelta64(1, "s"),
        )
        unit, ticks = next((own for own in _TICKS.items() if reach * own[1] < 2**63 * 0.999), ("s", 1))
        return whole.astype(f"{kind}8[{unit}]") + (ticks * (rest + seconds)).round().astype(f"m8[{unit}]")
    spans, zone = (1e6 * seconds).round().astype("timedelta64[us]").tolist(), getattr(start, "tzinfo", None)
    return np.array(
        [(start.astimezone(UTC) + span).astimezone(zone) if zone else start + span for span in spans]
    )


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
