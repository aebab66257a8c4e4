"""What a model keeps of the xarray DataArray that it was fitted to."""

from dataclasses import dataclass
from typing import Any


def is_labelled(values: Any) -> bool:
    return hasattr(values, "dims") and hasattr(values, "coords")


@dataclass(frozen=True)
class Labels:
    """What the training data's axes were called, by their letters k, t, x, y and c."""

    names: dict[str, str]
    origins: dict[str, float]
    """The first coordinate along x and y."""
    field: str | None = None
