"""Imports go one way, as docs/architecture.md lists the layers. That holds for imports at run time too."""

import ast
import graphlib
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src" / "laden"
# A module belongs to the longest of these names that it lies under. It may import from no later one.
LAYERS = [
    *("_errors", "_limits", "_checks", "_atomic", "_console", "_progress", "_threads", "_typesetting"),
    "grid",
    *("solvers", "solvers.stencil", "solvers.galerkin"),
    "lagrangians",
    "simulators",
    "data",
    "figures",
    "equation",
    *("fitting", "fitting.formula", "fitting.series", "fitting.window"),
    "selection",
    "diagnosis",
    "analysis",
    "theory",
    "_known",
    "training",
    "evaluation",
    "records",
    "tracking",
    *("_fit", "_load", "_results", "_plotting"),
    "runs",
    "commands",
    "__main__",
]
# `Theory.plot` may have to run a check for its figure, and checks take a theory.
EXCEPTION = ("laden.theory._theory", "laden._plotting")


def module_name(path):
    parts = path.relative_to(SOURCE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


TREES = {module_name(path): ast.parse(path.read_bytes()) for path in SOURCE.rglob("*.py")}
PACKAGES = {module_name(path) for path in SOURCE.rglob("__init__.py")}


def home_of(module, name):
    """The module behind `from module import name`. A package may fetch a name only when it is asked for."""
    if f"{module}.{name}" in TREES:
        return f"{module}.{name}"
    if module in PACKAGES:
        for node in ast.walk(TREES[module]):
            if isinstance(node, ast.ImportFrom) and name in [alias.name for alias in node.names]:
                return node.module
    return module


def modules_matching(argument):
    """All of laden's modules that an argument of `import_module` could name."""
    parts = argument.values if isinstance(argument, ast.JoinedStr) else [argument]
    pattern = "".join(part.value if isinstance(part, ast.Constant) else "*" for part in parts)
    return {module for module in TREES if fnmatchcase(module, pattern)}


def imports_in(tree):
    """What a module imports: at its top, inside functions, by `import_module`, or as `laden.name`."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "an import names its module in full"
            found |= {home_of(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "laden":
            found.add(home_of("laden", node.attr))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            found |= modules_matching(node.args[0])
    return found


# The package's own `__init__` only hands out names, and `home_of` follows those to where they are defined.
IMPORTS = {
    module: imports_in(tree) - {"laden", module} for module, tree in TREES.items() if module != "laden"
}


def layer_of(module):
    holding = [layer for layer in LAYERS if f"{module}.".startswith(f"laden.{layer}.")]
    assert holding, f"{module} belongs to no layer; list it here and in docs/architecture.md"
    return max(holding, key=len)


def test_a_module_imports_from_no_later_layer():
    against_the_order = {
        (module, imported)
        for module, imports in IMPORTS.items()
        for imported in imports & set(TREES)
        if LAYERS.index(layer_of(imported)) > LAYERS.index(layer_of(module))
    }
    assert against_the_order == {EXCEPTION}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports) for module, imports in IMPORTS.items()}
    graph[EXCEPTION[0]].remove(EXCEPTION[1])
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_only_tracking_imports_mlflow_and_nothing_imports_the_benchmarks():
    for module, imports in IMPORTS.items():
        libraries = {name.partition(".")[0] for name in imports}
        assert "benchmarks" not in libraries, module
        assert "mlflow" not in libraries or layer_of(module) == "tracking", module


@pytest.mark.parametrize(
    ("code", "imported"),
    [
        ("def plot():\n    from laden._plotting import plot_theory", "laden._plotting"),
        ("import_module('laden._plotting')", "laden._plotting"),
        ("importlib.import_module(f'laden.commands._{name}')", "laden.commands._train"),
        ("import_module(name)", "laden.runs._job"),
        ("from laden import Theory", "laden.theory._theory"),
        ("from laden.training import LagrangianModule", "laden.training._module"),
        ("import laden\nladen.fit(u)", "laden._fit"),
    ],
)
def test_an_import_at_run_time_is_seen(code, imported):
    assert imported in imports_in(ast.parse(code))


def test_no_name_means_two_classes():
    classes = [node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(classes).items() if count > 1] == []
