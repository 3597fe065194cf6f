"""What the light install must be able to do. `light_install` runs this in each environment."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import trimesh

import pdl
from pdl.systems.loading import load_params
from rt_runner.service.client import connect
from rt_runner.service.local import local_runner
from rt_runner.wire.protocol import Experiment

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
HALF_SIDE, WALL = 0.05, 0.4
"""m. The cube at the end of a slider, and the wall that it slides towards."""
SLIDER = """\
<robot name="slider" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:property name="stroke" value="1.0"/>
  <link name="base"/>
  <link name="cube"><collision><geometry><mesh filename="MESH"/></geometry></collision></link>
  <joint name="slide" type="prismatic">
    <parent link="base"/><child link="cube"/><axis xyz="1 0 0"/>
    <limit lower="${-stroke}" upper="${stroke}" effort="50" velocity="1"/>
  </joint>
</robot>
"""


def command(*arguments: str, status: int = 0) -> str:
    program = Path(sys.executable).with_name("pdl")
    done = subprocess.run([program, *arguments], capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr


def filter_with_a_stored_torque_controller() -> None:
    controller = pdl.load_controller(DATA / "v2/controller")
    stored = np.load(DATA / "v2/torques.npz")
    calls = zip(stored["t"], stored["x"], stored["nominal"], strict=True)
    sent = [controller.filter(x, nominal, t=t) for t, x, nominal in calls]
    np.testing.assert_allclose(sent, stored["timed"], atol=1e-4)


def filter_with_a_stored_servo_controller() -> None:
    controller = pdl.load_controller(DATA / "v3/controller")
    stored = np.load(DATA / "v3/commands.npz")
    calls = zip(stored["t"], stored["x"], stored["target"], strict=True)
    sent = [controller.filter(x, target, t=t) for t, x, target in calls]
    np.testing.assert_allclose(sent, stored["u"], atol=0.01)
    assert pdl.make_controller(DATA / "v3/params.yaml").checksum == stored["unlearned"]
    controller.save("copy")
    assert pdl.load_controller("copy").checksum == controller.checksum


def guard_a_mesh_of_a_xacro_file(mesh: str) -> None:
    trimesh.creation.box([2 * HALF_SIDE] * 3).export(mesh)
    Path("slider.xacro").write_text(SLIDER.replace("MESH", mesh))
    wall = {"kind": "half_space", "links": "all", "point": [WALL, 0, 0], "normal": [-1, 0, 0]}
    robot = {"urdf": "slider.xacro", "command": "velocity"}
    settings = {"system": "arm", "robot": robot, "barriers": [wall], "filter": {"rate": 100}}
    Path("slider.yaml").write_text(json.dumps(settings))
    controller, position, speed = pdl.make_controller("slider.yaml"), 0.0, 0.0
    for tick in range(300):
        (speed,) = controller.filter([position, speed], [0.5], t=tick / 100)
        position += speed / 100
    assert WALL / 2 < position <= WALL - HALF_SIDE, position


def serve_a_simulated_experiment(tick: str) -> None:
    params = load_params(ROOT / "examples/wall.yaml", {"filter.rate": 200.0})
    controller = pdl.Controller.from_params(params)
    system = controller.system
    request = Experiment(
        robot=dict(system.description),
        task=dict(system.task(params)),
        plant=params.plant,
        safety=params.safety,
        seed=0,
        tick=tick,
        wall_clock=False,
    )
    with local_runner(Path(tick)) as address, connect(address) as client:
        client.follow(telemetry := client.begin("0" * 32, request, controller))
        assert telemetry.record["outcome"] == "completed", telemetry.record
        assert json.loads(command("runner", "status", "--address", address))["address"] == address


def use_the_command() -> None:
    assert "runner" in command("--help") and "+light" in command("--version")
    assert "CONTROLLER" in command("ros", "filter", "--help")
    command("keys", "keys")
    command("init", ".", "--preset", "arm")
    assert pdl.make_controller("params.yaml").system.model.nu == 4
    for needs_all in (["run"], ["ui"], ["import", "log.csv"], ["campaign", "step"]):
        assert "run `pip install .`" in command(*needs_all, status=1)


if __name__ == "__main__":
    filter_with_a_stored_torque_controller()
    filter_with_a_stored_servo_controller()
    for mesh in ("cube.stl", "cube.obj", "cube.dae"):
        guard_a_mesh_of_a_xacro_file(mesh)
    for tick in ("compiled", "reference"):
        serve_a_simulated_experiment(tick)
    use_the_command()
