import contextlib
import json
import re

import numpy as np
import pytest
from helpers import SHARED, SHORT, needs_shared, pdl, run_loop, settings, trial
from typer.testing import CliRunner

from flows.cli import app
from flows.workspace.runs import Run
from pdl import InputError, load_controller
from pdl.biped.course import read_course
from pdl.biped.feasibility import StepMap
from pdl.biped.gait import read_gait
from pdl.biped.system import FOLDER
from pdl.systems.base import system_for
from rt_runner import PlantSetup
from rt_runner.plants.registry import build_plant

EXACT = {"plant.inertia_scale": 1.0}


def invoke(folder, *arguments):
    """A command's output. It runs in this process, which has already paid for the imports."""
    with contextlib.chdir(folder):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["mujoco", "pinned"])
def test_with_no_model_error_pd_walks_and_the_filter_lands(backend, runner):
    exact = EXACT | {"plant.backend": backend}
    alone = trial(
        runner, settings(changes=exact | {"filter.enabled": False, "course.spacings": [0.37] * 50})
    )
    assert (alone["outcome"], alone["steps_completed"], alone["active_ticks"]) == (
        "completed",
        50,
        0,
    )
    filtered = trial(runner, settings(changes=exact))
    assert filtered["outcome"] == "completed" and filtered["max_violation_m"] <= 0.001
    assert max(alone["max_slip_m"], filtered["max_slip_m"]) < 0.005


def test_the_plants_and_the_ticks_agree(runner):
    landings = [
        trial(runner, settings(changes={"course.spacings": [0.37, 0.41, 0.33], **changes}))[
            "landing_errors_m"
        ]
        for changes in ({}, {"plant.backend": "pinned"}, {"runner.tick": "reference"})
    ]
    np.testing.assert_allclose(landings[0], landings[1], atol=0.003)
    np.testing.assert_allclose(landings[0], landings[2], atol=1e-6)


def test_the_contact_rows_keep_the_foot_from_sliding(runner):
    slippery = EXACT | {
        "course.friction": 0.3,
        "barrier.friction": 0.25,
        "course.spacings": [0.37, 0.41, 0.33, 0.37],
    }
    held, free = (
        trial(runner, settings(changes=slippery | {"barrier.contact": on}))["max_slip_m"]
        for on in (True, False)
    )
    assert held < 0.005 < free


def test_the_shipped_gait_comes_from_the_command_and_is_as_stable_as_reported(workspace):
    report = json.loads(invoke(workspace, "gait", "design", "--json"))
    made, shipped = read_gait(workspace / "gait.yaml"), read_gait(FOLDER / "gait.yaml")
    np.testing.assert_allclose(made["bezier"], shipped["bezier"], atol=1e-4)

    params = settings(changes=EXACT | {"plant.backend": "pinned"})
    biped = system_for(params)
    task, model = biped.task(params), biped.model

    def next_energy(speed):
        """σ²/2 before and after one step under exact tracking, by feedback linearisation."""
        start = biped.gait.start * np.repeat([1, speed], 5)
        plant = build_plant(PlantSetup(biped, task | {"start": start}, params.plant, 0, 2e-4))
        plant.reset()
        first = reading = plant.read()
        while reading.step == 0:
            q, dq, gait = reading.q, reading.dq, biped.gait
            (desired, slope), rate = gait.desired(gait.phase(q)), gait.phase_gradient @ dq
            bend = (gait.desired(gait.phase(q) + 1e-6)[1] - slope) / 1e-6
            jacobian, dynamics = (
                np.eye(5)[1:] - np.outer(slope, gait.phase_gradient),
                model.dynamics(q, dq),
            )
            wanted = bend * rate**2 - 1e4 * (q[1:] - desired) - 200 * jacobian @ dq
            plant.apply(
                np.linalg.solve(jacobian @ dynamics.gain, wanted - jacobian @ dynamics.drift)
            )
            reading = plant.read()
        return np.array([(model.mass_matrix(r.q)[0] @ r.dq) ** 2 / 2 for r in (first, reading)])

    periodic = next_energy(1.0)
    change = next_energy(1.2) - periodic
    assert periodic[1] == pytest.approx(periodic[0], rel=0.01)
    assert change[1] / change[0] == pytest.approx(report["step_to_step_eigenvalue"], abs=0.01)
    with pytest.raises(InputError, match="found no gait"):
        invoke(workspace, "gait", "design", "--step-length", "1.9")


def test_another_biped_gets_a_gait_and_learns(workspace, tmp_path):
    text = (FOLDER / "amber.urdf").read_text()
    for old, new in {
        "0.4064": "0.44",
        "0.4667": "0.45",
        "13.0": "16.0",
        "3.4261": "4.0",
        "0.85216": "1.2",
    }.items():
        text = text.replace(old, new)
    (urdf := tmp_path / "other.urdf").write_text(text)
    with pytest.raises(InputError, match="pdl gait design"):
        system_for(settings(changes={"robot.urdf": str(urdf)}))
    invoke(workspace, "gait", "design", "--set", f"robot.urdf={urdf}")
    changes = {"robot.urdf": str(urdf), "gait.file": str(workspace / "gait.yaml"), "episodes": 1}
    before, after = run_loop(Run(tmp_path), settings(changes=SHORT | changes))
    assert before["max_violation_m"] > 0.005
    assert (after["outcome"], after["max_violation_m"]) == ("completed", 0)


@needs_shared
def test_the_authors_gait_files_are_read_unchanged(runner):
    for path in (SHARED / "gaits").glob("*.yaml"):
        assert 0.2 < system_for(settings(changes={"gait.file": str(path)})).step_length < 0.5
    changes = {"gait.file": str(SHARED / "gaits" / "0.67.yaml"), "course.spacings": [0.37] * 8}
    assert trial(runner, settings(changes=EXACT | changes))["outcome"] == "completed"


def test_the_course_check_predicts_the_stone_of_a_stall(workspace, runner):
    assert "all 6 stones" in invoke(workspace, "course", "check")
    refusal = pdl(workspace, "course", "check", "--set", f"course.spacings={[0.39] * 15}", status=2)
    stone = int(re.search(r"stone (\d+): the robot would stall", refusal.stderr)[1])
    walked = trial(runner, settings(changes=EXACT | {"course.spacings": [0.39] * 15}))
    assert walked["outcome"] == "stalled" and abs(walked["steps_completed"] + 1 - stone) <= 2
    step_map = StepMap(system_for(settings()))
    assert "run away" in step_map.check([0.28] * 15).problem
    assert (
        trial(runner, settings(changes=EXACT | {"course.spacings": [0.28] * 15}))["outcome"]
        != "completed"
    )
    assert step_map.check([0.37, 1.5]).stone == 2
    assert step_map.check(settings().course.spacings) is None


def test_the_learned_controller_walks_generated_courses(workspace, structured, runner):
    invoke(workspace, "course", "generate", "--count", "3", "--seed", "5", "--mean", "0.37")
    courses = [read_course(path) for path in (workspace / "courses").iterdir()]
    assert np.shape(courses) == (3, 20) and 0.03 < np.abs(np.array(courses) - 0.37).max() <= 0.0401
    controller = load_controller(structured.episode(1).controller)
    for spacings in courses:
        result = trial(runner, settings(changes={"course.spacings": spacings}), controller)
        assert result["outcome"] == "completed" and result["max_violation_m"] <= 0.001
