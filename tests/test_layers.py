"""Imports point up the list in docs/architecture.md, never down."""

import ast
import graphlib
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src" / "laden"
LAYERS = [
    "variational",
    "lagrangians",
    "model",
    "systems",
    "data",
    "estimation",
    "formula",
    "fitting",
    "selection",
    "analysis",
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


def test_no_module_imports_itself_in_a_circle():
    def name(path):
        return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)

    graph = {}
    for path in SOURCE.rglob("*.py"):
        imports = [
            node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)
        ]
        graph[name(path)] = {node.module for node in imports} | {
            f"{node.module}.{part.name}" for node in imports for part in node.names
        }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)
