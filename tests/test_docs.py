"""The manual's examples, links, length and promises."""

import importlib.util
import os
import re
import shlex
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, command, run_loop
from typer.main import get_command

from docs.tools import pressing, reference
from docs.tools.markdown import DOCS, blocks
from flows.cli import app
from flows.stages.validate import validate
from flows.workspace.presets import PRESETS, preset
from flows.workspace.runs import Run
from pdl import Flag, load_controller
from pdl.biped.course import read_course
from pdl.biped.gait import read_gait
from pdl.data.tables import read_table
from pdl.settings.schema import flatten, parse_assignments, render
from pdl.systems.loading import load_params

MANUAL = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
WRITTEN = [page for page in MANUAL if page not in reference.PAGES]
MOST_WORDS = 22_000
SETTINGS = {key for name in PRESETS for key in flatten(preset(name).model_dump())}


def name_of(page):
    return str(page.relative_to(ROOT))


def shell_lines(code):
    return [words for line in code.splitlines() if (words := shlex.split(line, comments=True))]


def run_shell(code):
    """The costly commands have their own tests, so `pdl run` is only its stages, on less data."""
    for words in shell_lines(code):
        if words[0] == "cd":
            os.chdir(words[1])
        elif words == ["pdl", "run"]:
            brief = load_params(Path("params.yaml"), {"motion.excite": 5})
            run_loop(Run(Path("runs/first")), brief)
        elif words[:2] not in (["pip", "install"], ["pdl", "stress"]):
            command(Path.cwd(), "sh", "-c", " ".join(words))


def follow(page, shell=False):
    """Do as a reader would: save the files and run the code. Returns the code's variables."""
    variables = {}
    for block in blocks(DOCS / page):
        if block.file:
            Path(block.file).write_text(block.code)
        elif block.language == "python":
            exec(block.code, variables)
        elif block.language == "sh" and shell:
            run_shell(block.code)
    return variables


@pytest.fixture
def arm_settings():
    Path("params.yaml").write_text(render(preset("arm")))


def test_the_readme_filters_a_command_in_under_ten_lines(monkeypatch):
    (code,) = (block.code for block in blocks(MANUAL[0]) if block.language == "python")
    monkeypatch.chdir(ROOT)
    found = follow(MANUAL[0])
    assert len(code.splitlines()) < 10
    assert found["controller"].flags == Flag.ACTIVE and found["controller"].h[0] > 0


@pytest.mark.slow
def test_the_tutorial_leads_from_a_urdf_to_a_learned_filter(tmp_path, monkeypatch):
    (tmp_path / "checkout").mkdir()
    monkeypatch.chdir(tmp_path / "checkout")
    controller = follow("getting-started/own-robot.md", shell=True)["controller"]
    assert 0 < controller.h[0] < 0.01 and Flag.ACTIVE in controller.flags
    assert controller.document["estimator"]["kind"] == "structured" and not controller.screening
    params = load_params(Path("params.yaml"))
    assert controller.system.task(params)["duration"] == 20


def test_the_guide_to_ones_own_loop_learns_the_payload_and_brakes(arm, arm_settings):
    shutil.copy(arm.episode(0).log, ".")
    found = follow("guides/own-loop.md")
    assert abs(found["u"] - found["u_nominal"]).max() > 1
    assert Flag.INFEASIBLE not in found["controller"].flags
    payload = load_controller("controller").arrays["parameters"][30] - 0.8
    assert payload == pytest.approx(1.5, abs=0.3)


def test_the_guide_to_barriers_reads_the_distance_to_the_wall(arm_settings):
    assert follow("guides/barriers.md")["controller"].h == pytest.approx([0.22], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:using the reference tick", "ignore:filter. a call takes")
def test_each_kind_of_barrier_has_an_example_that_stops_an_unsafe_command():
    kinds = []
    for kind, controller in pressing.examples():
        free, held = (pressing.press(controller, pressing.TARGETS[kind], f) for f in (False, True))
        assert free.h.min() < -0.01 and 0 < held.h.min() < 0.03, kind
        kinds.append(kind)
    in_the_schema = re.findall("# `kind: (.*)`", (DOCS / "reference/settings.md").read_text())
    assert sorted(kinds) == sorted(in_the_schema)


@pytest.mark.slow
def test_the_guide_to_the_whole_body_moves_the_ball():
    found = follow("guides/whole-body.md")
    controller, with_the_ball_near = found["controller"], found["controller"].h
    controller.filter(found["x"], found["u"], controller.system.resting_context)
    assert (controller.h - with_the_ball_near).max() > 0.2 and not controller.left_out


@pytest.mark.slow
def test_the_guide_to_scenes_guards_the_cube_against_the_cloud():
    found = follow("guides/scenes.md")
    controller, holding = found["controller"], found["controller"].h[-1]
    controller.detach("cube")
    controller.filter([0.0, -1.1, 1.9, 0.4, 0, 0, 0, 0], found["u"], t=0.008)
    assert 0.15 < holding < controller.h[-1] - 0.005


def test_the_guide_to_servos_takes_the_arm_to_the_wall():
    found = follow("guides/servo.md")
    assert 0 < found["controller"].h[0] < 0.005


@pytest.mark.slow
def test_the_guide_to_gymnasium_keeps_the_barriers_and_logs():
    shutil.copytree(ROOT / "examples/reacher", ".", dirs_exist_ok=True)
    found = follow("guides/gymnasium.md")
    assert found["info"]["pdl"]["h"].min() > 0
    assert len(found["env"].log_file.read_text().splitlines()) > 500


def test_no_guide_has_code_that_is_not_run():
    run = {"README", "own-robot", "own-loop", "barriers", "whole-body", "servo", "gymnasium"}
    run |= {"scenes"}
    mappings = {"import"}  # pdl/importing/test_mapping.py reads these
    with_code = [p for p in WRITTEN if {"python", "yaml"} & {b.language for b in blocks(p)}]
    assert {page.stem for page in with_code} - {"architecture"} == run | mappings


@pytest.mark.parametrize("page", WRITTEN, ids=name_of)
def test_the_commands_and_modules_that_a_page_names_exist(page):
    scripts = "".join(block.code for block in blocks(page) if block.language == "sh")
    for first, *words in shell_lines(scripts):
        if first != "pdl":
            continue
        found = get_command(app)
        while words and not words[0].startswith("-") and hasattr(found, "commands"):
            found = found.commands[words.pop(0)]
        given = found.make_context("pdl", words).params
        for key in parse_assignments(given.get("changes") or ()):
            assert key in SETTINGS or key.startswith("plant.options."), key
    for module in re.findall(r"python -m ([\w.]+)", page.read_text()):
        assert importlib.util.find_spec(module), module


@pytest.mark.parametrize("page", [*MANUAL, ROOT / "mlflow/README.md"], ids=name_of)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / (name or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_is_what_the_code_says():
    for path, text in reference.generated().items():
        assert path.read_text() == text, "run `python -m docs.tools.reference`"


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in WRITTEN) < MOST_WORDS


def test_version_1_files_still_open(tmp_path):
    stored = shutil.copytree(DATA / "v1", tmp_path / "v1")
    params, episode = load_params(stored / "params.yaml"), Run(stored).episode(1)
    assert Run(stored).params == params and episode.fit_record()["sources"]
    assert Run(stored).summary()["episodes"][0]["outcome"] == "completed"
    assert (
        read_course(stored / "course.yaml") == [0.37, 0.41]
        and read_gait(stored / "gait.yaml")["start"]
    )

    log, controller = read_table(episode.log)[:-1], load_controller(episode.controller)
    nominal = controller.system.nominal({})
    states, inputs = (log.filter(regex=f"^{name}_").to_numpy() for name in ("d?q", "u"))
    for x, u, stone in zip(states, inputs, log["stone_center"], strict=True):
        np.testing.assert_allclose(
            controller.filter(x, nominal(0, x[:5], x[5:]), [stone]), u, atol=1e-4
        )
    before = read_table(episode.dataset)
    validate(params, episode)
    np.testing.assert_allclose(
        read_table(episode.dataset)["residual_1"], before["residual_1"], atol=1e-4
    )


def test_the_wheel_has_every_file_of_the_packages(tmp_path):
    command(ROOT, sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path)
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    sources = [p for name in ("pdl", "rt_runner", "flows") for p in (ROOT / name).rglob("*.*")]
    assert {str(p.relative_to(ROOT)) for p in sources if p.suffix != ".pyc"} <= packed


def test_the_runners_requirements_are_the_projects():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = re.findall(r"^[\w.]+", (ROOT / "requirements-runner.txt").read_text(), re.MULTILINE)
    assert listed == [re.match(r"[\w.]+", line)[0] for line in declared[: len(listed)]]
