"""Serve the viewer on loopback: a log with a time line, or a robot with joint sliders."""

import contextlib
import html
import io
import time
from collections.abc import Iterator, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from flows.processes import claim_port
from flows.report.scene import Scene
from flows.viewer.canvas import Canvas, paragraphs
from flows.viewer.clouds import locate, set_cloud
from flows.viewer.replay import Moment, Replay, moment
from flows.workspace import root as workspace
from flows.workspace.differences import differences, same_robot
from pdl.arm.params import ArmParams
from pdl.arrays import Array
from pdl.controller import Controller, load_controller, make_controller
from pdl.exceptions import InputError, PdlError
from pdl.shapes.kinematics import Kinematics
from pdl.systems.loading import load_params
from pdl.systems.remarks import remarks

PORT = 8080
FRAME_SECONDS = 1 / 30
_SPEEDS = {"1×": 1.0, "0.3×": 0.3, "0.1×": 0.1}
_POINT_COLOR, _POINT_SIZE = (110, 115, 125), 0.003
_STEP = 0.001
"""Of every slider, in s, rad or m."""


class Player:
    """The controls of a log. It opens at its worst moment."""

    def __init__(self, gui: Any, replay: Replay) -> None:
        self._replay, self._start = replay, float(replay.times[0])
        self._worst = replay.worst - self._start
        self._length = float(replay.times[-1]) - self._start
        self.time = gui.add_slider("Time (s)", 0.0, max(self._length, _STEP), _STEP, self._worst)
        self.playing = gui.add_checkbox("Play", False)
        self._speed = gui.add_dropdown("Speed", list(_SPEEDS))
        gui.add_button("Worst moment").on_click(self._go_to_worst)

    def _go_to_worst(self, event: Any) -> None:
        self.playing.value, self.time.value = False, self._worst

    def state(self, elapsed: float) -> tuple[float, ...]:
        """What the controls say, `elapsed` seconds after they were last asked."""
        if self.playing.value:
            later = round(self.time.value + elapsed * _SPEEDS[self._speed.value], 3)
            self.time.value = later if later <= self._length else 0.0
        return (self.time.value,)

    def moment(self, state: tuple[float, ...]) -> Moment:
        return self._replay.at(self._start + state[0])


class JointSliders:
    """A slider for each joint."""

    def __init__(self, gui: Any, scene: Scene, start: Array) -> None:
        self._system, limits = scene.system, Kinematics(scene.system.model)
        lower, upper = np.minimum(limits.lower, start), np.maximum(limits.upper, start)
        ranges = np.column_stack([lower, upper, start]).round(3).tolist()
        self.sliders = [
            gui.add_slider(name, low, high, _STEP, value)
            for name, (low, high, value) in zip(scene.system.model.joints, ranges, strict=True)
        ]

    def state(self, elapsed: float) -> tuple[float, ...]:
        """What the controls say."""
        return tuple(slider.value for slider in self.sliders)

    def moment(self, state: tuple[float, ...]) -> Moment:
        q = np.array(state, dtype=float)
        return moment(self._system, q, np.zeros_like(q), self._system.resting_context, False)


class Viewer:
    """What one server shows."""

    def __init__(self, server: Any, scene: Scene, start: Array, replay: Replay | None) -> None:
        self.controls = (
            Player(server.gui, replay) if replay else JointSliders(server.gui, scene, start)
        )
        self.canvas = Canvas(server, scene)
        self.address = f"http://{server.get_host()}:{server.get_port()}"
        self.notes = [*scene.notes, *remarks(scene.system.description)]
        if self.notes:
            with server.gui.add_folder("Left out", expand_by_default=bool(scene.notes)):
                server.gui.add_html(paragraphs(*map(html.escape, self.notes)))
        self._shown: tuple[float, ...] | None = None
        self.refresh(0.0)

    def refresh(self, elapsed: float) -> None:
        """Follow the controls. Only one thread calls this, as a model serves only one."""
        if (state := self.controls.state(elapsed)) != self._shown:
            self.canvas.show(self.controls.moment(state))
            self._shown = state

    def run(self) -> None:
        """Until Ctrl-C."""
        last = time.monotonic()
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(FRAME_SECONDS)
                last, before = time.monotonic(), last
                self.refresh(last - before)


def _require_viser() -> None:
    """Before release 1, viser's page reported each visit to a third party."""
    with contextlib.suppress(PackageNotFoundError):
        if not version("viser").startswith("0."):
            return
    raise PdlError("the viewer needs viser 1.1 or later. Run `pip install 'viser>=1.1,<2'`.")


def _subject(folder: Path | None, log: Path | None) -> tuple[Controller, ArmParams | None]:
    """The controller, and the workspace's settings if they describe its robot."""
    if folder is None and log is not None and log.with_name("controller").is_dir():
        folder = log.with_name("controller")
    if folder is None:
        workspace.enter()
        controller = make_controller(workspace.PARAMS)
    else:
        with contextlib.suppress(InputError):  # a controller can be shown with no workspace
            workspace.enter()
        controller = load_controller(folder)
    params = load_params(workspace.PARAMS) if workspace.PARAMS.is_file() else None
    if controller.document["system"]["system"] != "arm":
        raise InputError("`pdl view` shows fixed-base robots. A biped's report has its animation.")
    if not isinstance(params, ArmParams):
        return controller, None
    with contextlib.suppress(InputError):  # the scene says what is wrong with a mesh
        if folder and not same_robot(differences(controller, params)):
            return controller, None
    return controller, params


@contextlib.contextmanager
def serving(
    folder: Path | None, log: Path | None, port: int | None, points: Sequence[str] = ()
) -> Iterator[Viewer]:
    """A viewer of a controller: by default the one beside the log, or else the workspace's."""
    _require_viser()
    files = locate(points)
    controller, params = _subject(folder, log)
    clouds = {name: set_cloud(controller, name, file) for name, file in files.items()}
    system = controller.system
    system.scene.take_up()
    replay, scene = Replay(log, system) if log else None, Scene(system, params, clouds)
    waypoints = params.motion.waypoints if params else None
    fits = waypoints and len(waypoints[0]) == system.model.nq
    start = np.array(waypoints[0]) if waypoints and fits else system.home
    import viser

    with contextlib.redirect_stdout(io.StringIO()):  # its banner
        server = viser.ViserServer("127.0.0.1", claim_port(port or PORT), "pdl", verbose=False)
    try:
        for name, cloud in clouds.items():
            server.scene.add_point_cloud(
                f"/clouds/{name}", cloud, _POINT_COLOR, point_size=_POINT_SIZE
            )
        yield Viewer(server, scene, start, replay)
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()
