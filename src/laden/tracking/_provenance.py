"""The versions and the commits that produced a run."""

import json
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

import laden

_PACKAGES = ("torch", "numpy", "scipy", "pytorch-lightning", "hydra-core", "mlflow")


def _git(folder: Path, *arguments: str) -> str:
    try:
        command = ["git", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def _own_commit() -> str:
    """Of the checkout that laden runs from, or of the git URL that it was installed from."""
    source = Path(laden.__file__).parent
    if _git(source, "ls-files", "__init__.py"):
        return _git(source, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
    origin = json.loads(metadata.distribution("laden").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id", "")


@cache
def provenance() -> dict[str, str]:
    own = _own_commit()
    tags = {
        "version.laden": laden.__version__,
        "version.python": platform.python_version(),
        **{f"version.{name}": metadata.version(name) for name in _PACKAGES},
        "laden.commit": own,
        "mlflow.source.name": "laden train",
        "mlflow.source.git.commit": _git(Path.cwd(), "rev-parse", "HEAD") or own.removesuffix("-dirty"),
    }
    return {name: value for name, value in tags.items() if value}
