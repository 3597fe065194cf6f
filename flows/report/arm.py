"""A fixed-base robot and its barriers, seen along the y axis."""

import numpy as np

from flows.report.views import BLUE, GREEN, GREY, INK, RED, Stroke, View
from flows.workspace.runs import Episode
from pdl.arrays import Array

_VISIBLE_VIOLATION = 1e-4
"""The tool turns red beyond this, so that resting on a boundary does not flicker."""


class ArmView(View):
    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        self._specs = [spec for spec in self.system.description["barriers"] if "frame" in spec]
        self._frames = [self.system.model.frame_id(spec["frame"]) for spec in self._specs]
        self._least_h = self.log[self.system.columns("h")].to_numpy().min(axis=1)
        rows = np.linspace(0, len(self.log) - 1, 30 if len(self.log) else 0).astype(int)
        points = np.vstack([np.zeros((1, 2)), *(np.vstack(self._points(row)) for row in rows)])
        self._low, self._high = points.min(axis=0), points.max(axis=0)

    def _points(self, row: int) -> tuple[Array, Array]:
        q, model = self.configuration(row), self.system.model
        tips = np.array([model.point(frame, q, q)[0] for frame in self._frames]).reshape(-1, 3)
        return model.positions(q)[:, ::2], tips[:, ::2]

    def robot(self, row: int) -> list[Stroke]:
        (joints, tips), tree = self._points(row), self.system.model.pinocchio
        unsafe = self._least_h[row] < -_VISIBLE_VIOLATION
        strokes = [Stroke([joints[p], joints[j]], BLUE) for j, p in enumerate(tree.parents) if j]
        for frame, tip in zip(self._frames, tips, strict=True):
            strokes.append(Stroke([joints[tree.frames[frame].parentJoint], tip], BLUE, 0.015))
            strokes.append(Stroke([tip], RED if unsafe else GREEN, 0.03))
        return strokes + [Stroke([joint], INK, 0.04) for joint in joints]

    def scenery(self, row: int) -> list[Stroke]:
        outlines = []
        for spec in self._specs:
            if spec["kind"] == "half_space":
                along = 3 * np.array([-spec["normal"][2], spec["normal"][0]])
                outlines.append(np.array(spec["point"][::2]) + np.outer([-1, 1], along))
            elif spec["kind"] == "sphere":
                angles = np.linspace(0, 2 * np.pi, 50)
                outlines.append(
                    spec["center"][::2] + spec["radius"] * np.c_[np.cos(angles), np.sin(angles)]
                )
            else:
                (a, b), (c, d) = spec["lower"][::2], spec["upper"][::2]
                outlines.append(np.array([(a, b), (c, b), (c, d), (a, d), (a, b)]))
        return [Stroke(outline, GREY, 0.006) for outline in outlines]

    def window(self, row: int) -> tuple[float, float, float]:
        x, z = (self._low + self._high) / 2
        return x, z, 1.3 * float((self._high - self._low).max()) + 0.1
