"""Train a network as a discrete Lagrangian, under any Lightning `Trainer`.

The names are imported on first use, because reading a config needs no Lightning.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from laden.training._batch import Batch
    from laden.training._data import FieldDataModule
    from laden.training._losses import DELLoss, RolloutLoss
    from laden.training._module import LagrangianModule
    from laden.training._optimiser import LevenbergMarquardt
    from laden.training._regulariser import Regulariser

__all__ = [
    "Batch",
    "DELLoss",
    "FieldDataModule",
    "LagrangianModule",
    "LevenbergMarquardt",
    "Regulariser",
    "RolloutLoss",
]
_HOMES = {
    "Batch": "_batch",
    "DELLoss": "_losses",
    "FieldDataModule": "_data",
    "LagrangianModule": "_module",
    "LevenbergMarquardt": "_optimiser",
    "Regulariser": "_regulariser",
    "RolloutLoss": "_losses",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'laden.training' has no attribute {name!r}")
    return getattr(_import_module(f"laden.training.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
