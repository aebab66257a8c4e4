"""The files that make a saved model an MLflow model. They hold no pickle and no copy of the code."""

import json
import platform
from importlib.metadata import version

import yaml

import laden

_PINNED = ("mlflow", "numpy", "torch")


def model_files(run_id: str) -> dict[str, str]:
    """Return the texts by their names: `MLmodel`, and the environment from which MLflow serves it."""
    python = platform.python_version()
    requirements = [
        f"laden=={laden.__version__}",
        *(f"{own}=={version(own).partition('+')[0]}" for own in _PINNED),
    ]
    flavour = {
        "loader_module": "laden.tracking.pyfunc",
        "python_version": python,
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
    }
    steps = {"name": "steps", "type": "long", "default": 100, "shape": None}
    documents = {
        "MLmodel": {
            "artifact_path": "model",
            "run_id": run_id,
            "mlflow_version": version("mlflow"),
            "flavors": {"python_function": flavour},
            "signature": {"inputs": None, "outputs": None, "params": json.dumps([steps])},
        },
        "python_env.yaml": {
            "python": python,
            "build_dependencies": ["pip"],
            "dependencies": ["-r requirements.txt"],
        },
        "conda.yaml": {
            "name": "laden",
            "channels": ["conda-forge"],
            "dependencies": [f"python={python}", "pip", {"pip": requirements}],
        },
    }
    texts = {name: yaml.safe_dump(content) for name, content in documents.items()}
    return texts | {"requirements.txt": "".join(f"{line}\n" for line in requirements)}
