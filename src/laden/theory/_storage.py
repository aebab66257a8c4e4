"""Save a model in a folder, and load it again. Loading runs no code from the files.

The folder holds the description `model.json` and one safetensors file. The description has that file's
checksum, from which the file takes its name.
"""

import json
from pathlib import Path

import safetensors
from torch import nn

from laden._atomic import atomic_file, write_json
from laden._errors import InputError
from laden.theory._formats import FORMAT_VERSION, Description
from laden.theory._packing import StoredModel, pack_model
from laden.theory._unpacking import CannotOpenModel, NeedsModule, unpack_model
from laden.theory._users_network import how_to_open

_DESCRIPTION_FILE = "model.json"
# The name of a weights file has this many hexadecimal digits of its checksum, so that saves do not share one.
_CHECKSUM_DIGITS = 12
# What reading a model raises if a file is missing, cut short or changed.
_DAMAGE_ERRORS = (OSError, ValueError, LookupError, TypeError, RuntimeError, safetensors.SafetensorError)


def _weights_path(folder: Path, description: Description) -> Path:
    # Going through bytes refuses anything but hexadecimal digits, so a description cannot name another path.
    checksum = bytes.fromhex(description["sha256"]).hex()
    return folder / f"weights-{checksum[:_CHECKSUM_DIGITS]}.safetensors"


def save_model(stored: StoredModel, folder: Path) -> None:
    """Write a model to a folder, so that a crash leaves either the former model or the new one there."""
    description, content = pack_model(stored)

    # The new weights stand beside any former ones, until replacing the description commits the save.
    weights_path = _weights_path(folder, description)
    with atomic_file(weights_path) as file:
        file.write(content)
    write_json(folder / _DESCRIPTION_FILE, description)

    digits = "[0-9a-f]" * _CHECKSUM_DIGITS
    for path in folder.glob(f"weights-{digits}.safetensors"):
        if path != weights_path:
            path.unlink()


def _model_folder(folder: Path) -> Path:
    """Return the folder that holds the description: the subfolder "model" of a run, or `folder` itself."""
    for candidate in (folder / "model", folder):
        if (candidate / _DESCRIPTION_FILE).is_file():
            return candidate
    raise InputError(f"{folder} holds no {_DESCRIPTION_FILE}; name a saved model's folder or a run's folder.")


def _read_model(folder: Path, lagrangian: nn.Module | None) -> StoredModel:
    description = json.loads((folder / _DESCRIPTION_FILE).read_bytes())
    version = description["format_version"]
    if version > FORMAT_VERSION:
        raise CannotOpenModel(
            f"{folder} has format version {version}, newer than the {FORMAT_VERSION} that this laden "
            "reads; upgrade laden."
        )
    content = _weights_path(folder, description).read_bytes()
    return unpack_model(description, content, lagrangian)


def _damage_in_words(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"{error} is missing"
    return " ".join(str(error).split())


def load_model(folder: Path, lagrangian: nn.Module | None) -> StoredModel:
    """Return a stored model, or raise `InputError` with the reason why it cannot be opened.

    Args:
        folder: A saved model's folder, or a run's folder.
        lagrangian: An instance of the user's own module, if the model holds that module's weights.
    """
    folder = _model_folder(folder)
    try:
        return _read_model(folder, lagrangian)
    except NeedsModule as refusal:
        raise InputError(f"{refusal} {how_to_open(folder)}".strip()) from None
    except CannotOpenModel as refusal:
        raise InputError(str(refusal)) from None
    except _DAMAGE_ERRORS as error:
        cause = _damage_in_words(error)
        raise InputError(
            f"The model in {folder} is damaged ({cause}); restore it from a copy or from its MLflow run."
        ) from error
