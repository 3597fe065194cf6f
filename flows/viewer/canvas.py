"""A scene on viser's canvas, with a panel that lists the nearest barriers."""

import html
from typing import Any

import numpy as np
import pinocchio as pin
from PIL import ImageColor

from flows.report.scene import Scene
from flows.report.still import METAL
from flows.report.views import BLUE, GREY, INK, ORANGE, RED
from flows.viewer.replay import Moment
from pdl.arrays import Array
from pdl.data.headers import NO_UNIT
from pdl.evaluation.wording import amount_text

_LISTED_ROWS = 8
_CROSSED = -1e-4
"""h below this shows red, so that resting on a boundary does not flicker."""
_RIM = 0.005
"""m."""
_FIELD_OF_VIEW = np.radians(45)
_EYE = np.array([1.2, -1.9, 0.8])
"""From the middle of the scene, in units of its reach."""


def paragraphs(*lines: str) -> str:
    """Text for viser's panel. Markdown would misread the names of links."""
    return "".join(f'<p style="margin:.4em .9em;font-size:.8em">{line}</p>' for line in lines)


def _viewpoint(scene: Scene) -> Array:
    """`_EYE` or its mirror image: whichever is behind the fewest half-spaces."""
    walls = [spec for spec in scene.system.description["barriers"] if spec["kind"] == "half_space"]
    eyes = [scene.middle + scene.reach * _EYE * (x, y, 1) for y in (1, -1) for x in (1, -1)]
    return min(eyes, key=lambda eye: sum((eye - w["point"]) @ w["normal"] < 0 for w in walls))


class Canvas:
    """Links and obstacles turn orange while their row is active, and red once it is crossed."""

    def __init__(self, server: Any, scene: Scene) -> None:
        self._server, self._scene = server, scene
        server.gui.configure_theme(show_logo=False, show_share_button=False, control_width="large")
        server.gui.main_panel.dock_right()
        server.initial_camera.fov = _FIELD_OF_VIEW
        server.initial_camera.look_at = scene.middle
        server.initial_camera.position = _viewpoint(scene)
        # Nodes are numbered, since a link's name may hold a slash.
        names = {link: f"/links/{k}" for k, link in enumerate(scene.meshes | scene.spheres)}
        self._frames = {link: server.scene.add_frame(name, False) for link, name in names.items()}
        self.meshes = {
            link: self._add(f"{names[link]}/mesh", faces, METAL, None)
            for link, faces in scene.meshes.items()
        }
        self.spheres = {
            link: self._add(f"{names[link]}/spheres", faces, BLUE, 0.2, smooth=True)
            for link, faces in scene.spheres.items()
        }
        self.obstacles = {
            one.barrier: self._add(
                f"/barriers/{one.barrier}", one.faces, GREY, 0.2 if one.encloses else 0.45
            )
            for one in scene.obstacles
        }
        for one in scene.obstacles:
            if len(one.faces) == 2:  # a half-space's square, which its rim shows from behind
                rim = one.faces[:, [[0, 1], [1, 2]]].reshape(-1, 2, 3)
                name, color = f"/barriers/{one.barrier}/rim", ImageColor.getrgb(GREY)
                server.scene.add_line_segments(name, rim, color, thickness=_RIM)
        self._add_switch("Meshes", list(self.meshes.values()))
        self._add_switch("Spheres", list(self.spheres.values()))
        self._add_switch("Barriers", list(self.obstacles.values()))
        self.rows = server.gui.add_html("")

    def _add(
        self, name: str, faces: Array, color: str, opacity: float | None, smooth: bool = False
    ) -> Any:
        corners, order = np.unique(faces.reshape(-1, 3), axis=0, return_inverse=True)
        return self._server.scene.add_mesh_simple(
            name,
            corners,
            order.reshape(-1, 3),
            color=ImageColor.getrgb(color),
            opacity=opacity,
            flat_shading=not smooth,
            # A wall that is seen only from its safe side never hides the robot.
            side="double" if opacity is None else "front",
            cast_shadow=False,
            receive_shadow=False,
        )

    def _add_switch(self, label: str, nodes: list[Any]) -> None:
        switch = self._server.gui.add_checkbox(label, True)

        @switch.on_update
        def _(event: Any) -> None:
            for node in nodes:
                node.visible = switch.value

    def _listing(self, now: Moment, colors: dict[int, str]) -> str:
        rows = self._scene.system.barrier_rows
        order = sorted(
            range(len(rows)), key=lambda k: (k not in colors, rows[k].unit != "m", now.h[k])
        )
        return paragraphs(
            *(
                f'<span style="color:{colors.get(k, INK)}">'
                f"<b>{amount_text(now.h[k], rows[k].unit or NO_UNIT)}</b> "
                f"{html.escape(rows[k].name)}</span>"
                for k in order[:_LISTED_ROWS]
            )
        )

    def show(self, now: Moment) -> None:
        """Move everything to one moment."""
        colors = dict.fromkeys(np.flatnonzero(now.active).tolist(), ORANGE)
        colors |= dict.fromkeys(np.flatnonzero(now.h < _CROSSED).tolist(), RED)
        lit: dict[str | int, str] = {}
        for row in sorted(colors, key=lambda row: colors[row] == RED):
            barrier, links = self._scene.subjects[row]
            lit |= dict.fromkeys([barrier, *links], colors[row])
        plain = ((self.meshes, METAL), (self.spheres, BLUE), (self.obstacles, GREY))
        with self._server.atomic():
            for link, place in self._scene.places(now.q).items():
                self._frames[link].position = place.translation
                self._frames[link].wxyz = np.roll(pin.Quaternion(place.rotation).coeffs(), 1)
            for obstacle in self._scene.obstacles:
                self.obstacles[obstacle.barrier].position = obstacle.at(now.context)
            for nodes, color in plain:
                for key, node in nodes.items():
                    node.color = ImageColor.getrgb(lit.get(key, color))
            self.rows.content = self._listing(now, colors)
