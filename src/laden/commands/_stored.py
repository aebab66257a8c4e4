"""Open the stored model of `laden predict` or `laden waves`, and check the name of the output file."""

from pathlib import Path
from typing import Any

from laden._errors import InputError
from laden._load import load
from laden.runs._targets import build_target
from laden.theory._theory import Theory
from laden.theory._users_network import how_to_open


def open_model(config: dict[str, Any]) -> Theory:
    """Return the stored model that the setting `model` names.

    A model that depends on physical parameters is a family. The setting `at` then gives their values.
    """
    # No code is stored with a model, so a user's own network has to be built again to take the weights.
    lagrangian = config["lagrangian"]
    if lagrangian:
        try:
            lagrangian = build_target("lagrangian", lagrangian)
        except InputError as error:
            folder = Path(str(config["model"])).expanduser()
            advice = how_to_open(folder / "model") or how_to_open(folder)
            raise InputError(f"{error} {advice}".strip()) from error
    theory = load(str(config["model"]), lagrangian=lagrangian)

    member_values = config["at"] or {}
    if not isinstance(member_values, dict):
        raise InputError(f"at is {member_values!r}; give the parameters by name, as in 'at={{T:0.95}}'.")
    if member_values:
        return theory.at(**member_values)

    # `laden waves` may follow a branch in one `parameter`, which then needs no value.
    open_parameters = theory.parameters.keys() - {config.get("parameter")}
    if open_parameters:
        example = ",".join(f"{name}:{values[0]:g}" for name, values in theory.parameters.items())
        raise InputError(f"This model is a family; choose a member, as in 'at={{{example}}}'.")
    return theory


def output_file(name: Any, suffix: str) -> Path:
    """Return the path of the setting `out`, which must name a file with this suffix."""
    path = Path(str(name)).expanduser()
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"out is {name!r}; set it to the name of a {suffix} file.")
    return path
