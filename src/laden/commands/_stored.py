"""What the commands that use a stored model share."""

from pathlib import Path
from typing import Any

from laden._errors import InputError
from laden._load import load
from laden.runs._targets import build
from laden.theory._theory import Theory


def open_model(config: dict[str, Any]) -> Theory:
    """Return the stored model or, of a family, the member that `at` names."""
    theory = load(
        str(config["model"]), lagrangian=config["lagrangian"] and build("lagrangian", config["lagrangian"])
    )
    if not isinstance(values := config["at"] or {}, dict):
        raise InputError(f"at is {values!r}; give the parameters by name, as in 'at={{T:0.95}}'.")
    if theory.parameters.keys() - {config.get("parameter")} and not values:
        example = ",".join(f"{name}:{own[0]:g}" for name, own in theory.parameters.items())
        raise InputError(f"This model is a family; choose a member, as in 'at={{{example}}}'.")
    return theory.at(**values) if values else theory


def output_file(name: Any, suffix: str) -> Path:
    path = Path(str(name)).expanduser()
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"out is {name!r}; set it to the name of a {suffix} file.")
    return path
