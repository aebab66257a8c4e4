"""The model folder: `model.json` and the safetensors file that it names. Loading runs no code from them."""

import copy
import hashlib
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import nn

from laden._atomic import replacing, write_json
from laden._errors import InputError
from laden.lagrangians._networks import NETWORKS
from laden.theory._experience import Experience
from laden.theory._model import Model
from laden.variational._cell import Cell
from laden.variational._mesh import Mesh

FORMAT_VERSION = 1
_DESCRIPTION = "model.json"


def save_model(model: Model, folder: Path) -> None:
    """The tensors go under a name of their own first, so replacing the description commits the save."""
    network = model.lagrangian
    tensors = {
        f"network.{name}": tensor.clone().contiguous() for name, tensor in network.state_dict().items()
    }
    if model.experience:
        tensors |= {f"data.{name}": torch.tensor(value) for name, value in vars(model.experience).items()}
    content = safetensors.torch.save(tensors)
    digest = hashlib.sha256(content).hexdigest()
    kind: dict[str, Any] = {"kind": "custom", "class": type(network).__qualname__}
    if type(network) in NETWORKS.values():
        kind = {"kind": network.kind, "width": network.width}
    weights = folder / f"weights-{digest[:12]}.safetensors"
    with replacing(weights) as file:
        file.write(content)
    description = {
        "format_version": FORMAT_VERSION,
        "cell": model.cell.offsets,
        "mesh": asdict(model.mesh),
        "components": model.components,
        "order": model.order,
        "complex": model.is_complex,
        "network": kind,
        "sha256": digest,
    }
    write_json(folder / _DESCRIPTION, description)
    for stale in folder.glob(f"weights-{'[0-9a-f]' * 12}.safetensors"):
        if stale != weights:
            stale.unlink()


def load_model(folder: Path, lagrangian: nn.Module | None) -> Model:
    if (folder / "model" / _DESCRIPTION).is_file():
        folder = folder / "model"
    if not (folder / _DESCRIPTION).is_file():
        raise InputError(f"{folder} holds no {_DESCRIPTION}; name a saved model's folder or a run's folder.")
    try:
        description = json.loads((folder / _DESCRIPTION).read_bytes())
        version = description["format_version"]
        if version > FORMAT_VERSION:
            raise _Refusal(
                f"{folder} has format version {version}, newer than the {FORMAT_VERSION} that this laden "
                "reads; upgrade laden."
            )
        return _build(folder, description, lagrangian)
    except _Refusal as refusal:
        raise InputError(str(refusal)) from None
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, safetensors.SafetensorError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(
            f"The model in {folder} is damaged ({cause}); restore it from a copy or from its MLflow run."
        ) from error


class _Refusal(Exception):
    """The files are sound but cannot be opened as asked."""


def _build(folder: Path, description: dict[str, Any], lagrangian: nn.Module | None) -> Model:
    digest = description["sha256"]
    content = (folder / f"weights-{bytes.fromhex(digest).hex()[:12]}.safetensors").read_bytes()
    if hashlib.sha256(content).hexdigest() != digest:
        raise ValueError("the weights do not match their checksum")
    tensors = safetensors.torch.load(content)
    state = {name.removeprefix("network."): t for name, t in tensors.items() if name.startswith("network.")}
    cell, mesh = Cell(tuple(map(tuple, description["cell"]))), Mesh(**description["mesh"])
    components, kind = description["components"], description["network"]
    if kind["kind"] != "custom":
        if state["w1"].shape != (kind["width"], cell.size * components):
            raise ValueError("the description does not match the weights")
        lagrangian = NETWORKS[kind["kind"]](cell, components, kind["width"])
        lagrangian.load_state_dict(state)
    else:
        remedy = (
            f"{folder} holds the weights of your own module {kind['class']!r}, whose code is never stored; "
            "pass one like it: laden.load(path, lagrangian=…), or lagrangian=module.Class on the "
            "command line."
        )
        if not isinstance(lagrangian, nn.Module):
            raise _Refusal(remedy)
        lagrangian = copy.deepcopy(lagrangian).double().eval()
        try:
            lagrangian.load_state_dict(state)
        except RuntimeError:
            raise _Refusal(f"The given module has other parameters. {remedy}") from None
    experience = None
    if "data.bounds" in tensors:
        experience = Experience(*(tensors[f"data.{part.name}"].numpy() for part in fields(Experience)))
        if experience.spectrum.shape != mesh.wavenumbers.shape:
            raise ValueError("the mesh does not match the weights")
    if description["order"] not in (1, 2):
        raise ValueError("the order in time is neither 1 nor 2")
    return Model(lagrangian, cell, mesh, components, description["order"], description["complex"], experience)
