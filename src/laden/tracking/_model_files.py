"""The files that make a saved model an MLflow model. They hold no pickle.

They name `laden.tracking.pyfunc` as the model's loader, and list the packages that serving the model needs.
A model of a user's network also has the run's copy of their code, from which MLflow builds that network.
"""

import json
import math
import platform
import shutil
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

import laden
from laden.theory._users_network import FLAVOUR, network_node

# The packages besides laden that a serving environment gets in the versions that are installed here.
_PINNED_PACKAGES = ("mlflow", "numpy", "torch")

# The time steps of a prediction that does not say how many it wants.
DEFAULT_STEPS = 100

# The folder of the user's code, in a run and in an MLflow model.
CODE_FOLDER = "code"


def _requirements() -> list[str]:
    """Return the lines of `requirements.txt`."""
    requirements = [f"laden=={laden.__version__}"]
    for package in _PINNED_PACKAGES:
        # PyPI has no builds with a local label, such as the "+cpu" of torch.
        public_version = version(package).partition("+")[0]
        requirements.append(f"{package}=={public_version}")
    return requirements


def _mlmodel(run_id: str, python_version: str, model_folder: Path) -> dict[str, Any]:
    """Return the content of `MLmodel`, which tells MLflow how to load the model and how to call it."""
    flavour: dict[str, Any] = {
        "loader_module": "laden.tracking.pyfunc",
        "python_version": python_version,
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
    }
    flavours = {"python_function": flavour}
    if node := network_node(model_folder):
        flavours[FLAVOUR] = {"network": node}
        flavour["code"] = CODE_FOLDER

    # MLflow drops any of a prediction's `params` that the signature does not declare. Each needs a default,
    # and NaN stands for a family's parameter that was not given.
    parameters: list[dict[str, Any]] = [
        {"name": "steps", "type": "long", "default": DEFAULT_STEPS, "shape": None}
    ]
    for name in json.loads((model_folder / "model.json").read_bytes()).get("family", {}):
        if name != "steps":
            parameters.append({"name": name, "type": "double", "default": math.nan, "shape": None})
    return {
        "artifact_path": "model",
        "run_id": run_id,
        "mlflow_version": version("mlflow"),
        "flavors": flavours,
        "signature": {"inputs": None, "outputs": None, "params": json.dumps(parameters)},
    }


def write_mlflow_model(run_id: str, run_folder: Path, target: Path) -> None:
    """Copy a run's model into the new folder `target`, and add the files by which MLflow loads it."""
    model_folder = run_folder / "model"
    shutil.copytree(model_folder, target)
    for name, text in _model_files(run_id, model_folder).items():
        (target / name).write_text(text, "utf-8")
    if network_node(model_folder):
        (target / CODE_FOLDER).mkdir()
        # A network of an installed package has no copy.
        if (run_folder / CODE_FOLDER).is_dir():
            shutil.copytree(run_folder / CODE_FOLDER, target / CODE_FOLDER, dirs_exist_ok=True)


def _model_files(run_id: str, model_folder: Path) -> dict[str, str]:
    """Return the text of `MLmodel` and of the files that describe its environment, by the files' names."""
    python_version = platform.python_version()
    requirements = _requirements()
    virtualenv = {
        "python": python_version,
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    conda_environment = {
        "name": "laden",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python_version}", "pip", {"pip": requirements}],
    }
    return {
        "MLmodel": yaml.safe_dump(_mlmodel(run_id, python_version, model_folder)),
        "python_env.yaml": yaml.safe_dump(virtualenv),
        "conda.yaml": yaml.safe_dump(conda_environment),
        "requirements.txt": "".join(f"{line}\n" for line in requirements),
    }
