"""Imports point down, and only one folder knows of each foreign system."""

import ast
import graphlib
import re

from test.support import REPOSITORY

PACKAGE = REPOSITORY / "vmf_gravity"
ONLY_IN = {"numba": "compiler", "llvmlite": "compiler", "rclpy": "ros", "jax": "no folder"}


def name_of(path):
    return ".".join(path.relative_to(REPOSITORY).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_imports_point_down_the_list_in_the_docs():
    page = (REPOSITORY / "docs" / "contributing.md").read_text()
    layers = [*re.findall(r"(?m)^\| `(\w+)/` \|", page), "errors", "_types"]
    assert {*layers} == {name.split(".")[1] for name in MODULES if "." in name} - {"__main__"}
    for name, path in MODULES.items():
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other in imported_by(path):
            top, below, *_ = *other.split("."), ""
            assert ONLY_IN.get(top, layer) == layer, f"{name} imports {other}"
            if top == "vmf_gravity" and below and layer in layers:
                assert layers.index(below) >= layers.index(layer), f"{name} imports {other}"


def test_there_is_no_cycle():
    graph = {name: set(imported_by(path)) - {"vmf_gravity"} for name, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(MODULES)


def test_the_two_models_know_nothing_of_each_other():
    strangers = {
        "paper": "tilt|strapdown",
        "strapdown": "paper",
        "tilt": "paper|strapdown|heading",
        "screening": "paper|tilt|strapdown",
    }
    for mine, others in strangers.items():
        for path in (PACKAGE / "estimation" / mine).rglob("*.py"):
            assert not re.search(rf"estimation\.({others})", " ".join(imported_by(path))), path


def test_only_linear_algebra_has_a_second_form():
    twice = [name for name, path in MODULES.items() if "@compiled_form" in path.read_text()]
    assert twice == ["vmf_gravity.estimation.linalg"]
