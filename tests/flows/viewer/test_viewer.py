import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import settings
from PIL import ImageColor
from robots import SELF, TABLE, arm_with_hand

from flows.processes import claim_port
from flows.report.scene import Scene
from flows.report.still import METAL
from flows.report.views import ORANGE, RED
from flows.viewer.app import serving
from flows.viewer.replay import Replay
from pdl import Controller, InputError
from pdl.data.tables import write_table
from pdl.settings.schema import render
from pdl.systems.base import system_for

WALL = {"kind": "half_space", "name": "wall", "links": ["hand"], "normal": [-1, 0, 0]}
WALL["point"] = [2, 0, 0]
PARAMS = settings("arm", {"barriers": [TABLE, WALL, SELF]})


@pytest.fixture
def log():
    """The arm is stretched out to x = 0.9. The wall is far, then near, then through the hand."""
    system = system_for(PARAMS)
    columns = dict.fromkeys(system.state_columns, 0.0)
    columns |= {"t": [5.0, 5.5, 6.0, 6.5], "flags": [0, 0, 1, 1], "wall_x": [2, 0.92, 0.92, 0.8]}
    write_table(Path("log.parquet"), [pd.DataFrame(columns)], {})
    return Path("log.parquet")


def test_only_the_row_at_its_boundary_is_active_and_only_while_the_filter_acts(log):
    system = system_for(PARAMS)
    replay, names = Replay(log, system), np.array([row.name for row in system.barrier_rows])
    assert not replay.at(5.5).active.any()
    assert list(names[replay.at(6.0).active]) == ["barriers[1] wall hand"]
    with pytest.raises(InputError, match=r"log\.parquet has no q_.*another robot's"):
        Replay(log, system_for(settings()))


def test_without_its_meshes_a_robot_is_drawn_as_rods():
    params = settings("arm", {"robot.urdf": arm_with_hand('<mesh filename="gone.stl"/>')})
    scene = Scene(system_for(params), params)
    assert "gone.stl is missing" in scene.notes[0]
    assert scene.meshes["upper_arm"][..., 0].max() == pytest.approx(0.4)


@pytest.mark.slow
def test_the_page_is_served_on_loopback_and_follows_its_controls(log):
    pytest.importorskip("viser", minversion="1.1")
    Path("params.yaml").write_text(render(PARAMS))
    with serving(None, log, claim_port()) as viewer:
        assert viewer.address.startswith("http://127.0.0.1:")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"<html" in direct.open(viewer.address, timeout=30).read()
        viewer.controls.playing.value, canvas, seen = True, viewer.canvas, []
        for _ in range(3):
            viewer.refresh(0.5)
            seen.append(tuple(canvas.meshes["hand"].color))
        assert seen == [ImageColor.getrgb(color) for color in (METAL, ORANGE, RED)]
        assert tuple(canvas.meshes["forearm"].color) == ImageColor.getrgb(METAL)
        assert canvas.obstacles[1].position[0] == 0.8 and "wall hand" in canvas.rows.content

    Controller.from_params(PARAMS).save("controller")
    Path("params.yaml").unlink()
    with serving(Path("controller"), None, claim_port()) as viewer:
        assert "no workspace" in viewer.notes[0]
        viewer.controls.sliders[1].value = 1.5  # the shoulder swings the arm through the table
        viewer.refresh(0)
        assert tuple(viewer.canvas.spheres["forearm"].color) == ImageColor.getrgb(RED)


@pytest.mark.slow
def test_a_cloud_from_a_file_is_guarded_against_and_a_bad_one_is_named():
    pytest.importorskip("viser", minversion="1.1")
    camera = {"kind": "points", "name": "camera", "links": ["hand"], "radius": 0.01}
    Controller.from_params(settings("arm", {"barriers": [camera]})).save("controller")
    np.save("cloud.npy", [[0.85, 0, 0.3], [np.nan, 0, 0]])
    with serving(Path("controller"), None, claim_port(), ["camera=cloud.npy"]) as viewer:
        assert not any("No points" in note for note in viewer.notes)
        assert viewer.controls.moment((0, 0, 0, 0)).h.min() < 0
    for option, message in (("cloud.npy", "NAME=FILE"), ("camera=gone.npy", r"gone\.npy")):
        with pytest.raises(InputError, match=message):
            serving(Path("controller"), None, claim_port(), [option]).__enter__()
