"""A fixed-base robot and its barriers: along the y axis, and in depth at its worst moment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL.Image import Image
from scipy.spatial import ConvexHull

from flows.report.scene import DRAWN, Scene, solid_faces
from flows.report.still import draw_still
from flows.report.views import BLUE, GREEN, GREY, INK, ORANGE, RED, Stroke, View
from flows.workspace.runs import Episode
from pdl.arm.params import ArmParams
from pdl.arrays import Array
from pdl.barriers.specs import Spec, center_of, slot_of
from pdl.barriers.spheres import Pose, Spheres
from pdl.evaluation.wording import amount_text
from pdl.settings.schema import validate

_VISIBLE_VIOLATION = 1e-4
"""The tool turns red beyond this, so that resting on a boundary does not flicker."""
_PALE_BLUE, _PALE_RED = "#d3e3f3", "#f3c1bf"


def _outline(spec: Spec) -> Array:
    """As seen along y. A mesh's is that of its convex hull."""
    if spec["kind"] == "half_space":
        along = 3 * np.array([-spec["normal"][2], spec["normal"][0]])
        return np.array(spec["point"][::2]) + np.outer([-1, 1], along)
    if spec["kind"] == "sphere":
        angles = np.linspace(0, 2 * np.pi, 50)
        return spec["center"][::2] + spec["radius"] * np.c_[np.cos(angles), np.sin(angles)]
    corners = (solid_faces(spec).reshape(-1, 3) + center_of(spec))[:, ::2]
    around = ConvexHull(corners, qhull_options="QJ").vertices
    return corners[[*around, around[0]]]


class ArmView(View):
    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        model, description = self.system.model, self.system.description
        self._specs = [spec for spec in description["barriers"] if {"frame", "links"} & spec.keys()]
        self._frames = [model.frame_id(spec["frame"]) for spec in self._specs if "frame" in spec]
        self._outlines = [(spec, _outline(spec)) for spec in self._specs if spec["kind"] in DRAWN]
        self._bodies = [Spheres.on(model, *item) for item in description.get("shapes", {}).items()]
        self._h = self.log[self.system.columns("h")].to_numpy()
        self._contexts = self.log[list(self.system.context_names)].to_numpy(dtype=float)
        rows = np.linspace(0, len(self.log) - 1, 30 if len(self.log) else 0).astype(int)
        drawn = [stroke.points for row in rows for stroke in self.robot(row)]
        points = np.vstack([np.zeros((1, 2)), *drawn])
        self._low, self._high = points.min(axis=0), points.max(axis=0)

    def _shapes(self, q: Array, color: str) -> list[Stroke]:
        if not self._bodies:
            return []
        pose, strokes = Pose(self.system.model, q, np.zeros_like(q)), []
        for _, joint, centers, radii in self._bodies:
            places = pose.positions(np.full(len(radii), joint), centers)[:, ::2]
            strokes += [Stroke([at], color, 2 * r) for at, r in zip(places, radii, strict=True)]
        return strokes

    def robot(self, row: int) -> list[Stroke]:
        q, model = self.configuration(row), self.system.model
        joints, tree = model.positions(q)[:, ::2], model.pinocchio
        unsafe = self._h[row].min() < -_VISIBLE_VIOLATION
        strokes = self._shapes(q, _PALE_RED if unsafe else _PALE_BLUE)
        strokes += [Stroke([joints[p], joints[j]], BLUE) for j, p in enumerate(tree.parents) if j]
        for frame in self._frames:
            tip = model.point(frame, q, q)[0][::2]
            strokes.append(Stroke([joints[tree.frames[frame].parentJoint], tip], BLUE, 0.015))
            strokes.append(Stroke([tip], RED if unsafe else GREEN, 0.03))
        return strokes + [Stroke([joint], INK, 0.04) for joint in joints]

    def scenery(self, row: int) -> list[Stroke]:
        moved, strokes = self._contexts[row] - self.system.resting_context, []
        for spec, outline in self._outlines:
            slot = slot_of(spec, self.system.context_names)
            shift = 0 if slot is None else moved[[slot, slot + 2]]
            strokes.append(Stroke(outline + shift, GREY, 0.006))
        return strokes

    def window(self, row: int) -> tuple[float, float, float]:
        x, z = (self._low + self._high) / 2
        return x, z, 1.3 * float((self._high - self._low).max()) + 0.1

    def worst_moment(self, settings: Mapping[str, Any]) -> tuple[Image, str] | None:
        """The deepest contact of the true meshes or, with none, the least h of any link."""
        if not self._bodies:
            return None
        scene = Scene(self.system, validate(ArmParams, settings, "run.json"))
        names = [row.name for row in self.system.barrier_rows]
        rows = zip(scene.subjects, self.system.barrier_rows, strict=True)
        distances = [bool(subject.links) and row.unit == "m" for subject, row in rows]
        if not any(distances):
            return None
        h = np.where(distances, self._h, np.inf)
        tick, row = map(int, np.unravel_index(h.argmin(), h.shape))
        name, (barrier, links) = names[row], scene.subjects[row]
        figure = f"h = {amount_text(h[tick, row], 'm')}"
        color = RED if h[tick, row] < -_VISIBLE_VIOLATION else ORANGE
        meshes = self.header["metrics"].get("meshes")
        if meshes and meshes[0]["distance_m"] <= 0:
            name, links, color = meshes[0]["name"], meshes[0]["links"], RED
            barrier = scene.subjects[names.index(name)].barrier if name in names else -1
            tick = int(np.abs(self.times - meshes[0]["t"]).argmin())
            figure = f"the meshes touch, {amount_text(abs(meshes[0]['distance_m']), 'm')} deep"
        state = self.configuration(tick), self._contexts[tick]
        image = draw_still(scene, *state, links, barrier, color)
        return image, f"{self.title} at {self.times[tick]:.2f} s: {figure}\n{name}"
