"""The model folder: `model.json` and the safetensors file that it names. Loading runs no code from them."""

import copy
import hashlib
import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from laden._atomic import replacing, write_json
from laden._errors import InputError
from laden.data._labels import Labels
from laden.formula._equation import ShortEquation
from laden.lagrangians._formula import Formula
from laden.lagrangians._networks import NETWORKS
from laden.lagrangians._series import Series
from laden.systems._continuous import ContinuousSystem
from laden.systems._data_summary import DataSummary
from laden.systems._system import DiscreteSystem
from laden.systems._verdict import Verdict
from laden.variational._balance import Balance
from laden.variational._cell import Cell
from laden.variational._ends import RULES, End
from laden.variational._mesh import Mesh

FORMAT_VERSION = 2
_DESCRIPTION = "model.json"


class Stored(NamedTuple):
    system: DiscreteSystem
    equation: ShortEquation | None
    labels: Labels | None


def _plain(value: Any) -> Any:
    """For JSON, which has neither arrays nor infinite numbers."""
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return repr(float(value)) if isinstance(value, float) and not math.isfinite(value) else value


def _kind(system: DiscreteSystem) -> dict[str, Any]:
    network = system.lagrangian
    if type(network) in NETWORKS.values():
        return {"kind": network.kind, "width": network.width}
    if type(network) is Formula:
        return {"kind": "formula", "continuous": isinstance(system, ContinuousSystem), **network._arguments}
    return (
        {"kind": "series"}
        if type(network) is Series
        else {"kind": "custom", "class": type(network).__qualname__}
    )


def save_model(stored: Stored, folder: Path) -> None:
    """The tensors go under a name of their own first, so replacing the description commits the save."""
    system, equation, labels = stored
    tensors = {
        f"network.{name}": t.clone().contiguous() for name, t in system.lagrangian.state_dict().items()
    }
    if system.summary:
        tensors |= {
            f"data.{name}": torch.tensor(value).contiguous() for name, value in vars(system.summary).items()
        }
    if system.uncertainty is not None:
        tensors["uncertainty"] = torch.tensor(system.uncertainty).contiguous()
    content = safetensors.torch.save(tensors)
    digest = hashlib.sha256(content).hexdigest()
    weights = folder / f"weights-{digest[:12]}.safetensors"
    with replacing(weights) as file:
        file.write(content)
    description = {
        "format_version": FORMAT_VERSION,
        "cell": system.cell.offsets,
        "mesh": asdict(system.mesh),
        "components": system.components,
        "order": system.order,
        "complex": system.is_complex,
        "balance": asdict(system.balance),
        "network": _kind(system),
        "verdict": _plain(asdict(system.verdict)),
        "equation": equation and _plain({k: v for k, v in vars(equation).items() if k != "_system"}),
        "labels": labels and asdict(labels),
        "sha256": digest,
    }
    write_json(folder / _DESCRIPTION, description)
    for stale in folder.glob(f"weights-{'[0-9a-f]' * 12}.safetensors"):
        if stale != weights:
            stale.unlink()


def load_model(folder: Path, lagrangian: nn.Module | None) -> Stored:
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


def _mesh(description: dict[str, Any]) -> Mesh:
    mesh = description["mesh"]
    if description["format_version"] == 1:
        return Mesh.of(mesh["dt"], mesh["dx"], mesh["points"], mesh["boundary"])
    steps, shape = ([axis[key] for axis in mesh["axes"]] for key in ("step", "points"))
    ends = [
        End(end["kind"], tuple(end["vanishing"]), end["degree"])
        for axis in mesh["axes"]
        for end in axis["ends"]
    ]
    if not all(end in RULES[end.kind] for end in ends):
        raise ValueError("an end has an unknown rule")
    return Mesh.of(mesh["dt"], steps, shape).with_ends(ends)


def _lagrangian(
    folder: Path,
    kind: dict[str, Any],
    state: dict[str, Tensor],
    cell: Cell,
    mesh: Mesh,
    d: int,
    own: nn.Module | None,
) -> nn.Module:
    if kind["kind"] == "formula":
        return Formula(mesh.dt, mesh.dx, kind["lagrangian"], kind["dy"], kind["damping"], kind["functions"])
    if kind["kind"] != "custom":
        if state["transform"].shape[1] != cell.size * d or (
            "width" in kind and len(state["w1"]) != kind["width"]
        ):
            raise ValueError("the description does not match the weights")
        network = (
            Series.restored(cell, state)
            if kind["kind"] == "series"
            else NETWORKS[kind["kind"]](cell, d, kind["width"])
        )
        network.load_state_dict(state)
        return network
    remedy = (
        f"{folder} holds the weights of your own module {kind['class']!r}, whose code is never stored; "
        "pass one like it: laden.load(path, lagrangian=…), or lagrangian=module.Class on the command line."
    )
    if not isinstance(own, nn.Module):
        raise _Refusal(remedy)
    own = copy.deepcopy(own).double().eval()
    try:
        own.load_state_dict(state)
    except RuntimeError:
        raise _Refusal(f"The given module has other parameters. {remedy}") from None
    return own


def _build(folder: Path, description: dict[str, Any], lagrangian: nn.Module | None) -> Stored:
    """Format 1 has only a line with the same end twice, and no balance, verdict, equation or labels."""
    digest = description["sha256"]
    content = (folder / f"weights-{bytes.fromhex(digest).hex()[:12]}.safetensors").read_bytes()
    if hashlib.sha256(content).hexdigest() != digest:
        raise ValueError("the weights do not match their checksum")
    if description["order"] not in (1, 2):
        raise ValueError("the order in time is neither 1 nor 2")
    tensors = safetensors.torch.load(content)
    state = {name.removeprefix("network."): t for name, t in tensors.items() if name.startswith("network.")}
    cell, mesh, d = (
        Cell(tuple(map(tuple, description["cell"]))),
        _mesh(description),
        description["components"],
    )
    summary, verdict, equation = None, description.get("verdict"), description.get("equation")
    if "data.bounds" in tensors:
        summary = DataSummary(*(tensors[f"data.{part.name}"].numpy() for part in fields(DataSummary)))
    system = (ContinuousSystem if description["network"].get("continuous") else DiscreteSystem)(
        _lagrangian(folder, description["network"], state, cell, mesh, d, lagrangian),
        cell,
        mesh,
        d,
        description["order"],
        description["complex"],
        summary,
        Balance(**description.get("balance", {})),
        Verdict(**verdict | {"error": float(verdict["error"]), "causes": tuple(verdict["causes"])})
        if verdict
        else Verdict.absent(),
        tensors["uncertainty"].numpy() if "uncertainty" in tensors else None,
    )
    if equation:
        functions = {name: np.array(values) for name, values in equation["functions"].items()}
        restored = {
            "misfit": float(equation["misfit"]),
            "functions": functions,
            "notes": tuple(equation["notes"]),
        }
        equation = ShortEquation(**equation | restored, _system=system)
    return Stored(system, equation, description.get("labels") and Labels(**description["labels"]))
