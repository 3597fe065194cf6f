"""The biped and its stones."""

from typing import Any

import numpy as np

from flows.report.views import BLUE, GREEN, GREY, INK, RED, Stroke, View
from flows.workspace.runs import Episode
from pdl.arrays import Array
from pdl.biped.system import Biped, physical_width


class BipedView(View):
    barrier_range = (-4.0, 8.0)
    tile_aspect = 0.7

    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        assert isinstance(self.system, Biped)
        self._biped, self._task = self.system, self.header["task"]
        self._stones = np.cumsum(self._task["spacings"])
        self._errors = np.array(self.header["metrics"]["landing_errors_m"])
        self._missed = np.abs(self._errors) > self._task["stone_width"] / 2

    def _stance(self, row: int) -> np.ndarray:
        tick = self.log.iloc[row]
        stone = self._stones[min(int(tick["step"]), len(self._stones) - 1)]
        return np.array(
            [tick.get("true_stance_x", stone - tick["stone_center"]), tick.get("true_stance_z", 0)]
        )

    def robot(self, row: int) -> list[Stroke]:
        q, model, stance = self.configuration(row), self.system.model, self._stance(row)
        _, foot, knee, hip, _, swing_knee = model.positions(q)[:, ::2] + stance
        swing_foot, pitch = model.point(self._biped.foot, q, q)[0][::2] + stance, q[:3].sum()
        torso = self._biped.links.torso
        upwards = np.array([-np.sin(pitch), np.cos(pitch)])
        head = hip + max(torso.length, 1.5 * torso.center[2]) * upwards
        legs = [[foot, knee, hip], [swing_foot, swing_knee, hip]]
        near, far = legs[::-1] if self.log["step"].iloc[row] % 2 else legs
        return [Stroke(far, GREY), Stroke([hip, head], INK, 0.06), Stroke(near, BLUE)]

    def scenery(self, row: int) -> list[Stroke]:
        width, depth, centers = self._task["stone_width"], 0.03, list(self._stones)
        strokes = [Stroke([(-1, -0.004), (self._stones[-1] + 2, -0.004)], GREY, 0.006)]
        if self._task["physical"]:
            strokes, width, depth = [], physical_width(self._task), 0.2
            centers += [0.0, -self._biped.step_length]
        landed = min(int(self.log["step"].iloc[row]), len(self._errors))
        for index, x in enumerate(centers):
            color = INK if index >= landed else RED if self._missed[index] else GREEN
            strokes.append(Stroke([(x, 0), (x, -depth)], color, width))
        circle = 0.07 * np.exp(1j * np.linspace(0, 2 * np.pi, 30))
        for index in np.flatnonzero(self._missed[:landed]).tolist():
            x = self._stones[index] + self._errors[index]
            strokes.append(Stroke(np.c_[x + circle.real, circle.imag], RED, 0.01))
        return strokes

    def window(self, row: int) -> tuple[float, float, float]:
        leg = sum(link.length for link in self._biped.links.legs[0])
        hip = self.system.model.positions(self.configuration(row))[3, 0] + self._stance(row)[0]
        return hip + 0.1, 0.74 * leg, 2.0 * leg

    def tile_times(self) -> Array:
        step = self.log["t"][self.log["step"] == min(1, self.log["step"].max())]
        return np.linspace(step.iloc[0], step.iloc[-1], 6)

    def plot_task(self, axes: Any, color: str) -> bool:
        half = 50 * self._task["stone_width"]
        stones = 1 + np.arange(len(self._stones))
        if not axes.lines:
            axes.bar(stones, 2 * half, 0.7, -half, color="#dfe3e8", label="stone")
        landings = 1 + np.arange(len(self._errors))
        axes.plot(landings, 100 * self._errors, "o", color=color, label=self.title)
        axes.use_sticky_edges = False
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="stone", ylabel="landing from centre (cm)", title="Landings against stones")
        return True
