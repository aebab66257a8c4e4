"""What the commands that use a stored model share."""

from pathlib import Path
from typing import Any

from laden._errors import InputError
from laden._load import load
from laden.runs._targets import build
from laden.theory._theory import Theory


def open_model(config: dict[str, Any]) -> Theory:
    return load(
        str(config["model"]), lagrangian=config["lagrangian"] and build("lagrangian", config["lagrangian"])
    )


def output_file(name: Any, suffix: str) -> Path:
    path = Path(str(name)).expanduser()
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"out is {name!r}; set it to the name of a {suffix} file.")
    return path
