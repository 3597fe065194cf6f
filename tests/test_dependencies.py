"""What the product imports is declared, and tightly where it reaches into a library."""

import ast
import sys
import tomllib
import zipfile
from functools import cache
from importlib.metadata import packages_distributions, version

import pytest
from helpers import ROOT, command
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import pdl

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


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def ranges(lines):
    return {canonicalize_name(one.name): one.specifier for one in map(Requirement, lines)}


@cache
def declared():
    full = project(ROOT)
    extras = [own for name, own in full["optional-dependencies"].items() if name != "dev"]
    return ranges(line for group in (full["dependencies"], *extras) for line in group)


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


def test_the_light_install_is_the_same_distribution_so_that_each_replaces_the_other():
    full, light = project(ROOT), project(ROOT / "light")
    assert light["version"] == f"{full['version']}+light"
    for key in ("name", "license", "requires-python", "scripts"):
        assert light[key] == full[key]


def test_the_light_install_accepts_whatever_the_full_one_does_and_needs_no_pipeline():
    light = ranges(project(ROOT / "light")["dependencies"])
    assert not set(light) & {"torch", "pandas", "prefect", "mlflow", "dvc"}
    for name, wide in light.items():
        bounds = {bound.operator: bound.version for bound in declared()[name]}
        assert bounds[">="] in wide and f"<{bounds['<']}" in map(str, wide), name
    listed = (ROOT / "requirements-runner.txt").read_text().splitlines()
    assert set(ranges(line for line in listed if not line.startswith("#"))) <= set(light)


@pytest.mark.slow
def test_the_light_wheel_has_every_file_of_the_packages(tmp_path):
    build = (sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path)
    command(ROOT / "light", *build)
    packed = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    sources = [path for name in OURS for path in (ROOT / name).rglob("*.*")]
    wanted = {str(path.relative_to(ROOT)) for path in sources if path.suffix != ".pyc"}
    assert {name for name in packed if ".dist-info/" not in name} == wanted | {"pdl/LICENSE"}


def test_fit_names_the_fix_where_the_install_is_light(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"full install.*pip install \."):
        pdl.fit  # noqa: B018


def test_xacro_is_held_to_the_minor_version_whose_look_up_of_packages_is_replaced():
    now = Version(version("xacro"))
    assert now in declared()["xacro"] and f"{now.major}.{now.minor + 1}" not in declared()["xacro"]
