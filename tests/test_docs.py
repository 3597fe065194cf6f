"""The docs' examples, links and promises."""

import re
import shutil
import sys
import tomllib
import zipfile

import numpy as np
import pytest
from helpers import DATA, ROOT, command, pdl, published

from flows.stages.validate import validate
from flows.workspace.presets import PRESETS
from flows.workspace.runs import Run
from pdl import load_controller
from pdl.biped.course import read_course
from pdl.biped.gait import read_gait
from pdl.data.tables import read_table
from pdl.storage.text import parse_yaml
from pdl.systems.base import system_for
from pdl.systems.loading import load_params, make_params

PAGES = [ROOT / "README.md", ROOT / "mlflow/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_library_examples_run(arm, tmp_path):
    pdl(tmp_path, "init", ".", "--preset", "arm")
    shutil.copy(arm.episode(0).log, tmp_path)
    fitting, filtering = blocks("library.md", "python")
    command(tmp_path, sys.executable, "-c", fitting)
    checked = filtering + "assert tick == 999 and abs(u - u_nominal).max() > 1"
    command(tmp_path, sys.executable, "-c", checked)
    payload = load_controller("controller").arrays["parameters"][30] - 0.8
    assert payload == pytest.approx(1.5, abs=0.3)


def test_the_guides_settings_are_valid():
    (changes,) = (parse_yaml(block, "guide") for block in blocks("own-robot.md", "yaml"))
    shutil.copy(published("ur5_robot.urdf"), ".")
    params = make_params({}, PRESETS["arm"] | changes)
    assert system_for(params).task(params)["duration"] == 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / (name or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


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
