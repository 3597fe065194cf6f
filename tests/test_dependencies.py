"""What the product imports is declared, and tightly where it reaches into a library."""

import ast
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions, version

import pytest
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

OURS = {"pdl", "rt_runner", "flows"}
INTERNAL = ("dvc.", "dvc_data.", "mlflow.store.", "prefect.server.")
"""Modules that have no underscore, and that their makers are free to change all the same."""
DISTRIBUTIONS = {"pinocchio": "pin", "coal": "coal", "ruamel": "ruamel-yaml"}
"""Where the installed metadata does not tell."""


def dotted(node):
    if isinstance(node, ast.Attribute):
        return f"{dotted(node.value)}.{node.attr}"
    return getattr(node, "id", "")


@cache
def used():
    """The dotted names that the product takes from libraries. ROS and JAX are the user's own."""
    names = set()
    for file in (file for package in OURS for file in (ROOT / package).rglob("*.py")):
        nodes, imported = list(ast.walk(ast.parse(file.read_text()))), set()
        for node in nodes:
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
        reached = {dotted(node) for node in nodes if isinstance(node, ast.Attribute)}
        names |= imported | {name for name in reached if name.partition(".")[0] in imported}
    others = sys.stdlib_module_names | OURS | {"rclpy", "jax"}
    tops = {name: name.partition(".")[0] for name in names}
    ros = ("_msgs", "_interfaces", "_srvs", "_py")
    return {name: top for name, top in tops.items() if top not in others and not top.endswith(ros)}


@cache
def declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name != "dev"]
    lines = [line for group in (project["dependencies"], *extras) for line in group]
    return {canonicalize_name(one.name): one.specifier for one in map(Requirement, lines)}


@pytest.fixture(scope="module")
def distribution():
    """For each top-level module, the name that it is declared under, or None."""
    installed = packages_distributions()
    known = {top: [DISTRIBUTIONS.get(top, top), *installed.get(top, ())] for top in used().values()}
    return {
        top: next((name for name in map(canonicalize_name, names) if name in declared()), None)
        for top, names in known.items()
    }


def test_each_imported_library_is_declared(distribution):
    assert [top for top, name in distribution.items() if name is None] == []


def test_a_library_whose_private_parts_are_used_is_held_to_one_minor_version(distribution):
    def is_private(name):
        hidden = any(part.startswith("_") and not part.endswith("__") for part in name.split("."))
        return hidden or name.startswith(INTERNAL)

    def is_loose(name):
        if name is None:
            return True
        now = Version(version(name))
        return now not in declared()[name] or f"{now.major}.{now.minor + 1}" in declared()[name]

    private = {name: distribution[top] for name, top in used().items() if is_private(name)}
    assert "dvc" in private.values()
    assert sorted(name for name, library in private.items() if is_loose(library)) == []
