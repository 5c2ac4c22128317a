"""The package's structure: imports run one way, the seams hold, and names are unique."""

import ast
import collections
import graphlib
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"
#: From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    {"errors", "limits", "containers", "checks", "records", "progress"},
    {"status", "convergence"},
    {"runtime"},
    {"tucker", "extended"},
    {"sampling"},
    {"approximation"},
    {"train"},
    {"grids"},
    {"fields", "operators"},
    {"results", "fluxes", "step_files"},
    {"acceleration"},
    {"solvers", "refinement"},
    {"compression", "entrywise", "plot", "loading", "former_modules", "__init__"},
]
TREES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted((SOURCE / "fastcross").rglob("*.py"))
}


def resolve(name):
    """The file that a dotted name is defined in, or None if it is not ours."""
    while name:
        for module in (name, f"{name}.__init__"):
            if module in TREES:
                return module
        name = name.rpartition(".")[0]
    return None


def imports(module, tree):
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = module.split(".")[: -node.level] if node.level else []
            base = ".".join(filter(None, [*package, node.module]))
            names += [f"{base}.{alias.name}" for alias in node.names]
    return set(map(resolve, names)) - {None}


GRAPH = {module: imports(module, tree) for module, tree in TREES.items()}


def layer(module):
    places = [j for j, names in enumerate(LAYERS) if module.split(".")[1] in names]
    assert places, f"{module} belongs to no layer"
    return places[0]


def test_every_form_of_import_is_seen():
    code = """
import numpy, fastcross.plot
from .. import checks, apply
if TYPE_CHECKING:
    from .tensor import Tucker
def late():
    from ..compression import apply
"""
    seen = {
        name.removeprefix("fastcross.") for name in imports("fastcross.tucker.x", ast.parse(code))
    }
    assert seen == {"plot", "checks", "__init__", "tucker.tensor", "compression"}


def test_no_module_imports_from_a_higher_layer():
    upwards = [
        f"{module} imports {other}"
        for module, others in GRAPH.items()
        for other in sorted(others)
        if layer(other) > layer(module)
    ]
    assert not upwards


def test_there_is_no_circle():
    try:
        graphlib.TopologicalSorter(GRAPH).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_arguments_are_handed_on_by_name():
    calls = [
        f"{module}, line {node.lineno}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "locals"
    ]
    assert not calls


def test_only_grids_knows_the_kinds_of_axis():
    kinds = {module for module, tree in TREES.items() if any(map(is_axis, tree.body))}
    assert len(kinds) >= 4 and all(module.startswith("fastcross.grids.") for module in kinds)
    outside = [module for module in TREES if not module.startswith("fastcross.grids.")]
    # `unwrapped` is a view of a whole grid, whatever its axes.
    assert not [m for m in outside if GRAPH[m] & kinds - {"fastcross.grids.unwrapped"}]
    assert not [
        f"{module}, line {node.lineno}"
        for module in outside
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Attribute)
        and node.attr in ("even", "local", "fractions")
        and ast.unparse(node) != "threading.local"
    ]


def is_axis(node):
    bases = node.bases if isinstance(node, ast.ClassDef) else []
    return any(ast.unparse(base).endswith("Axis") for base in bases)


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in names.items() if count > 1]
