"""The parameters of a family: named numbers that differ from one trajectory to the next."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data._layout import numbers

Values = Mapping[str, float]
"""Of each parameter, for one trajectory."""
Family = Mapping[str, tuple[float, ...]]
"""For each parameter, its distinct values, rising."""

_TAKEN = re.compile(
    r"([uvw]|u\d+|phi|psi)(_[txy]+)?|[txys]|f\d*|pi|sinh?|cosh?|tanh?|exp|log|sqrt|sign|abs|self"
)
"""Names that an equation needs for other things."""


def read_parameters(given: Any, count: int | None = None) -> list[Values]:
    """Return the values of each of `count` trajectories, from a mapping of names to one value for each."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"parameters is {given!r}; give one value a trajectory, as in {{'T': [0.5, 0.8]}}.")
    columns = {}
    for name, values in given.items():
        if not (isinstance(name, str) and name.isidentifier()) or _TAKEN.fullmatch(name):
            raise InputError(
                f"A parameter is named {name!r}; give it a plain name that is no field, axis, input or "
                "function, such as T or mass."
            )
        own = numbers(values, f"The parameter {name}", gaps=True)
        count = count or own.size
        if own.shape != (count,):
            raise InputError(
                f"The parameter {name} has shape {own.shape}, and there are {count} trajectories; give one "
                "value for each."
            )
        if np.iscomplexobj(own) or not np.isfinite(own).all():
            raise InputError(f"The parameter {name} holds values that are not finite and real; correct them.")
        columns[name] = own.tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def family_of(parameters: Sequence[Values]) -> Family:
    """Return the distinct values of these trajectories' parameters. There may be no trajectories."""
    return {
        name: tuple(sorted({own[name] for own in parameters})) for first in parameters[:1] for name in first
    }


def require_variation(parameters: Sequence[Values]) -> None:
    """Raise `InputError` if a parameter has the same value in all of these trajectories."""
    for name, values in family_of(parameters).items():
        if len(values) < 2:
            raise InputError(
                f"The parameter {name} is {values[0]:g} in every trajectory that is learned from, so its "
                "effect cannot be told; drop it, or add a trajectory at another value."
            )


def middle(family: Family) -> Values:
    """Return the middle one of each parameter's values."""
    return {name: values[len(values) // 2] for name, values in family.items()}


def unseen(family: Family) -> Values:
    """Return for each parameter the middle of the widest gap between its values."""
    gaps = {name: int(np.diff(values).argmax()) for name, values in family.items() if len(values) > 1}
    return {name: (family[name][gap] + family[name][gap + 1]) / 2 for name, gap in gaps.items()}
