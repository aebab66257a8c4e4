"""Imports point up the list in docs/architecture.md, never down."""

import ast
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src" / "laden"
LAYERS = [
    "variational",
    "lagrangians",
    "systems",
    "data",
    "estimation",
    "formula",
    "selection",
    "theory",
    "training",
    "evaluation",
    "figures",
    "records",
    "tracking",
    "runs",
    "commands",
]


def imported(layer):
    nodes = [
        node for path in (SOURCE / layer).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return [
        f"{name}." for name in names + [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    ]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_below_it(layer):
    banned = [f"laden.{later}." for later in [*LAYERS[LAYERS.index(layer) + 1 :], "_load", "_fit"]]
    banned = [] if layer == "commands" else banned
    banned += ["mlflow."] * (layer != "tracking") + ["benchmarks."]
    assert [name for name in imported(layer) if name.startswith(tuple(banned))] == []
