"""The shape of the code: imports run one way, and only the protocol is known of a node."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import relsym as rs
from relsym.loading import load_everything
from relsym.protocol.node import Node

load_everything()

ROOT = Path(__file__).parent.parent
LAYERS = ["algebra", "numeric", "protocol", "queries", "models", "analysis"]
LAYERS += ["formats", "present", "_public", "cli", "__main__"]
DISPLAY_HOOKS = {
    ("relsym.models.lifetime", f"relsym.present.{x}") for x in ("diagram", "importances")
} | {("relsym.models.repair.plant", "relsym.present.states")}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for folder in ("relsym", "derivations")
    for path in (ROOT / folder).rglob("*.py")
}


def imported(tree):
    """Every name that is imported anywhere in a module, inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {
    (module, name if name in TREES else name.rpartition(".")[0])
    for module, tree in TREES.items()
    for name in imported(tree)
    if module.startswith("relsym") and name.startswith("relsym")
}


def layer(module):
    """Its height. The modules at the top of the package lie under all the layers."""
    if module.startswith("relsym.queries.states"):
        return LAYERS.index("models")  # it holds the state-space rules of the kinds
    part = [*module.split("."), "_public"][1]
    return LAYERS.index(part) if part in LAYERS else -1


def test_imports_run_down_the_layers():
    assert {(a, b) for a, b in IMPORTS if layer(b) > layer(a)} == DISPLAY_HOOKS


def test_there_is_no_import_cycle():
    graph = TopologicalSorter()
    for module, needed in IMPORTS - DISPLAY_HOOKS:
        graph.add(module, needed)
    assert len(list(graph.static_order())) > 100


def test_no_import_hides_in_a_function_or_a_string():
    inside = {
        (module, name)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
        for name in imported(node)
        if name.startswith("relsym")
    }
    assert inside == set()
    dynamic = {m for m, tree in TREES.items() if "import_module('relsym" in ast.unparse(tree)}
    assert dynamic == {"relsym", "relsym._legacy", "relsym.loading"}


def run_on_import(node):
    """The names that are read while a module is imported. Annotations are not."""
    if isinstance(node, ast.Name):
        yield node.id
    for field, value in ast.iter_fields(node):
        later = field == "body" and isinstance(node, ast.FunctionDef | ast.Lambda)
        if not later and field not in ("annotation", "returns"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from run_on_import(child)


def test_a_module_that_loads_on_first_use_is_used_only_in_functions():
    """Else import a name from it, or write ``import package.module as module``."""
    for module, tree in TREES.items():
        deferred = {
            alias.asname or alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("relsym.")
            for alias in node.names
            if f"{node.module}.{alias.name}" in TREES
        }
        assert not deferred & set(run_on_import(tree)), module
        if deferred and "from __future__ import annotations" not in ast.unparse(tree):
            notes = [getattr(n, f, None) for n in ast.walk(tree) for f in ("annotation", "returns")]
            assert not deferred & {x for note in notes if note for x in run_on_import(note)}, module


def test_every_package_defers_its_modules():
    for path in (ROOT / "relsym").glob("*/**/__init__.py"):
        assert "defer_modules(__name__)" in path.read_text(encoding="utf-8"), path


def kinds(base=Node):
    for kind in base.__subclasses__():
        if kind.__module__.startswith("relsym"):
            yield from (kind, *kinds(kind))


ABOVE = [module for module in TREES if module.startswith(("relsym.analysis.", "relsym.present."))]


@pytest.mark.parametrize("module", ABOVE)
def test_above_the_models_only_the_public_face_of_a_node_is_known(module):
    assert rs.Lifetime in kinds()
    members = {name for kind in kinds() for name in dir(kind)} | set(vars(rs.Exponential(rate=1)))
    private = {name for name in members if name.startswith("_") and not name.endswith("__")}
    concrete = {kind.__name__ for kind in kinds()} - {"Lifetime"}
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Attribute) and node.attr in private:
            assert ast.unparse(node.value) == "self", ast.unparse(node)
        tested = None
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            tested = node.args[1]
        elif isinstance(node, ast.Compare | ast.MatchClass):
            tested = node
        for name in ast.walk(tested) if tested else ():
            assert (getattr(name, "id", None) or getattr(name, "value", None)) not in concrete


def test_the_papers_use_only_public_names():
    names = {n for m, tree in TREES.items() if m.startswith("derivations") for n in imported(tree)}
    assert {n.partition(".")[2] for n in names if n.startswith("relsym.")} <= set(rs.__all__)
