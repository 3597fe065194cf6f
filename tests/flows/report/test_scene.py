"""What the report's pictures and the viewer draw of obstacles and spheres."""

from pathlib import Path

import numpy as np
import pytest
from fixtures import BRACKET, CYLINDER, TURNED_BOX, write_bracket
from helpers import settings

from flows.report import animation
from flows.report.page import write_report
from flows.report.scene import Scene
from flows.stages.plan import trial_steps
from flows.workspace.runs import Run
from pdl import Controller
from pdl.arm.guarded import obstacles_of
from pdl.systems.base import system_for

pytestmark = pytest.mark.slow


@pytest.fixture
def params():
    mesh = {"kind": "mesh", "file": write_bracket(Path("bracket.obj").absolute())}
    mesh |= {"center": BRACKET["center"], "rpy": BRACKET["rpy"]}
    cloud = {"kind": "points", "name": "camera", "radius": 0.01}
    barriers = [one | {"links": ["hand"]} for one in (TURNED_BOX, CYLINDER, mesh, cloud)]
    barriers.append({"kind": "speed", "limit": 2.0, "frame": "tool"})
    motion = {"waypoints": [[0.3, -1.1, 1.9, 0.4], [0.4, -1.0, 1.8, 0.4]], "seconds": 0.3}
    return settings("arm", {"barriers": barriers, "motion": motion, "filter.rate": 250})


def test_each_obstacle_is_drawn_where_the_filter_has_it(params):
    system = system_for(params)
    scene = Scene(system, params)
    assert [one.barrier for one in scene.obstacles] == [0, 1, 2] and "camera" in scene.notes[0]
    for drawn in scene.obstacles:
        kept = obstacles_of(system.description["barriers"][drawn.barrier])[0]
        offsets = drawn.faces.mean(axis=1) + drawn.center - kept.center
        assert np.abs(kept.in_world(offsets, 0 * offsets).value).max() < 1e-3


def test_a_hand_is_drawn_with_its_fine_spheres(params):
    corners = Scene(system_for(params), params).spheres["hand"].reshape(-1, 3)
    assert 0.15 < corners[:, 0].max() < 0.157


def test_a_report_is_drawn_with_every_kind_of_barrier(params, tmp_path, runner, monkeypatch):
    monkeypatch.setattr(animation, "_MAX_FRAMES", 2)
    run = Run.create(tmp_path, "evaluate", params)
    Controller.from_params(params).save(run.episode(0).controller)
    for step in trial_steps(params, run.episode(0), runner):
        step.work()
    write_report(run)
    assert "barriers[1] cylinder hand" in run.report.read_text()
