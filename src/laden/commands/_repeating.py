"""A stored run's config, set up so that Hydra takes any override on it.

Hydra would take the folders beside it, such as `figures`, for config groups. And it holds plain values, so no
group could be chosen anew.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from laden._atomic import write_text
from laden._errors import InputError
from laden.runs._config import digest
from laden.training._presets import default_presets, shipped


def _chosen_groups(overrides: Sequence[str]) -> set[str]:
    """By these overrides, or by the shipped files that they name."""
    groups, found = default_presets(), set()
    for group, _, names in (override.partition("=") for override in overrides):
        if group in groups:
            found.add(group)
            for name in re.findall(r"\w+", names):
                try:
                    entries = shipped(group, f"{name}.yaml").get("defaults", [])
                except OSError:  # Hydra says which there are
                    continue
                pairs = (pair for entry in entries if isinstance(entry, dict) for pair in entry.items())
                found |= _chosen_groups([f"{key.rpartition('/')[2]}={own}" for key, own in pairs])
    return found


def staged(run: Path, overrides: Sequence[str]) -> Path:
    """A folder that holds only the run's config, less the groups that are chosen anew.

    It lies under `outputs`, where the workers of a sweep can see it.
    """
    try:
        config = dict(yaml.safe_load((run / "config.yaml").read_bytes()))
    except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(
            f"{run / 'config.yaml'} is damaged ({error}); restore it from the MLflow run."
        ) from None
    chosen = _chosen_groups(overrides)
    config = {key: value for key, value in config.items() if key not in chosen}
    config["defaults"] = [
        "launch",
        "_self_",
        *({group: None} for group in default_presets() if group in chosen),
    ]
    folder = Path("outputs", "configs", digest(config)).resolve()
    write_text(folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    return folder
