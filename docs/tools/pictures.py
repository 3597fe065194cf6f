"""Draw the manual's pictures of the geometry: `python -m docs.tools.pictures`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Rectangle
from PIL import Image

import pdl
from docs.tools.markdown import DOCS
from docs.tools.pressing import CLOUD, PERIOD, START, TARGETS, Motion, examples, press
from pdl.arm.description import obstacle_shapes
from pdl.arrays import Array

IMAGES = DOCS / "images"
BLUE, RED, GREY, PALE_RED, AMBER = "#1f5fbf", "#c62828", "#9aa0a6", "#f8dcdc", "#ffd98a"
_JOINTS = ("turret", "upper_arm", "forearm", "hand", "tool")
_LEFT, _RIGHT, _BOTTOM, _TOP = -0.15, 1.0, -0.05, 0.8
_UNITS = {"joint_limits": "rad", "joint_speeds": "rad/s", "speed": "m/s", "custom": "rad"}


def _save(figure: Figure, name: str) -> None:
    """As a PNG with a palette, which is a third of the size."""
    path = IMAGES / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)


def _two_panels() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    return figure, left, right


def _side_view(axes: Axes) -> None:
    axes.set(xlim=(_LEFT, _RIGHT), ylim=(_BOTTOM, _TOP), xlabel="x (m)", ylabel="z (m)")
    axes.set_aspect("equal")


def _skeleton(controller: pdl.Controller, q: Array) -> Array:
    """x and z of the arm's joints and its tool."""
    model = controller.system.model
    return np.array([model.point(model.frame_id(link), q, 0 * q)[0][::2] for link in _JOINTS])


def _arm(axes: Axes, controller: pdl.Controller, q: Array, colour: str, **style: Any) -> None:
    style = {"linewidth": 4, "markersize": 5, "markerfacecolor": "white"} | style
    axes.plot(*_skeleton(controller, q).T, "o-", color=colour, **style)


def _obstacle(axes: Axes, controller: pdl.Controller) -> None:
    """Shade what is forbidden, and outline any spheres that stand for the links."""
    spec: Mapping[str, Any] = controller.document["system"]["barriers"][0]
    forbidden = {"facecolor": PALE_RED, "edgecolor": RED, "zorder": 0}
    if spec["kind"] == "half_space":
        axes.add_patch(Rectangle((spec["point"][0], -1), 2, 3, **forbidden))
    elif spec["kind"] in ("sphere", "cylinder"):
        axes.add_patch(Circle(spec["center"][::2], spec["radius"], **forbidden))
    elif spec["kind"] == "mesh":
        corners = np.add(spec["vertices"], spec["center"])
        axes.plot(corners[:, 0], corners[:, 2], color=RED, zorder=0)
    elif spec["kind"] == "points":
        axes.scatter(CLOUD[::10, 0], CLOUD[::10, 2], s=2, color=RED, zorder=0)
    elif spec["kind"] == "box":
        axes.set_facecolor(PALE_RED)
        size = np.subtract(spec["upper"], spec["lower"])[::2]
        axes.add_patch(Rectangle(spec["lower"][::2], *size, **forbidden | {"facecolor": "white"}))


def _spheres(axes: Axes, controller: pdl.Controller, q: Array) -> None:
    model = controller.system.model
    for link, spheres in obstacle_shapes(controller.document["system"]).items():
        model.point(frame := model.frame_id(link), q, 0 * q)  # which places the frame
        for *center, radius in spheres:
            placed = model.data.oMf[frame].act(np.array(center))
            axes.add_patch(Circle(placed[::2], radius, color=BLUE, alpha=0.12, linewidth=0))


def _comparison(kind: str, controller: pdl.Controller, free: Motion, held: Motion) -> Figure:
    figure, left, right = _two_panels()
    _side_view(left)
    _obstacle(left, controller)
    _spheres(left, controller, held.q[-1])
    shown = round(0.5 / PERIOD) if "speed" in kind else -1
    _arm(left, controller, START, GREY, alpha=0.6)
    right.plot([], [], color=GREY, linewidth=4, alpha=0.6, label="start")
    for motion, colour, label in ((free, RED, "without the filter"), (held, BLUE, "with it")):
        path = np.array([_skeleton(controller, q)[-1] for q in motion.q[:shown]])
        left.plot(*path.T, ":", color=colour)
        _arm(left, controller, motion.q[shown], colour, alpha=0.45 if motion is free else 1)
        right.plot(PERIOD * np.arange(len(motion.h)), motion.h, color=colour, label=label)
    if "speed" in kind:
        left.text(0.0, 0.72, "after 0.5 s")
    right.set_ylim(right.get_ylim())
    right.axhspan(-100, 0, color=PALE_RED, zorder=0)
    right.set(xlabel="time (s)", ylabel=f"h ({_UNITS.get(kind, 'm')})")
    right.legend(frameon=False, loc="best")
    return figure


def _arrow(axes: Axes, start: Any, end: Any, style: str = "->", colour: str = "black") -> None:
    arrow = {"arrowstyle": style, "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=arrow)


def _barrier(controller: pdl.Controller, free: Motion, held: Motion) -> Figure:
    """The example of a wall, with h marked on it."""
    figure = _comparison("half_space", controller, free, held)
    axes, (x, z) = figure.axes[0], _skeleton(controller, START)[-1]
    wall = x + held.h[0]
    _arrow(axes, (x, z - 0.07), (wall, z - 0.07), "<->")
    axes.text((x + wall) / 2, z - 0.14, "h", ha="center", style="italic")
    axes.text(wall - 0.03, 0.72, "safe: h > 0", ha="right")
    axes.text(wall + 0.03, 0.72, "h < 0", color=RED)
    return figure


def _stopping_path(controller: pdl.Controller) -> Figure:
    """A sketch: the same pose at two speeds, of which only the lower can stop in time."""
    figure, *panels = _two_panels()
    direction = TARGETS["half_space"] - START
    titles = (
        "The stop ends before the wall:\nthe command passes",
        "It would end beyond the wall:\nthe filter brakes before this",
    )
    for axes, reach, colour, title in zip(panels, (0.3, 0.95), (BLUE, RED), titles, strict=True):
        _side_view(axes)
        _obstacle(axes, controller)
        poses = START + np.outer(np.linspace(0, reach, 4), direction)
        for q in poses[1:]:
            _arm(axes, controller, q, colour, alpha=0.25, linewidth=3)
        _arm(axes, controller, START, "black")
        tool = np.array([_skeleton(controller, q)[-1] for q in poses])
        axes.plot(*tool.T, "--", color=colour, marker="o", markevery=[-1])
        axes.annotate("now", tool[0], (-26, -8), textcoords="offset points")
        axes.annotate("at rest", tool[-1], (2, 8), textcoords="offset points", color=colour)
        axes.set_title(title, fontsize=10)
    return figure


def _learned_margin() -> Figure:
    """A sketch, from made-up errors."""
    figure, left, right = _two_panels()
    half_axes, coverage = np.array([1.0, 0.5]), 0.9
    errors = np.random.default_rng(0).normal(size=(80, 2))
    size = np.quantile(np.linalg.norm(errors, axis=1), coverage)
    left.scatter(*(errors * half_axes).T, s=8, color=BLUE)
    left.add_patch(Ellipse((0, 0), *2 * size * half_axes, color=AMBER, zorder=0))
    towards = np.array([0.6, 0.8])
    reach = size * half_axes**2 * towards / np.linalg.norm(half_axes * towards)
    left.axline(reach, reach + np.array([-towards[1], towards[0]]), color=RED, linewidth=1)
    _arrow(left, (0, 0), reach, colour=RED)
    left.text(1.5, 1.2, "the worst error\nfor this barrier", color=RED)
    left.set(xlim=(-2.8, 3.8), ylim=(-2, 2), xticks=[], yticks=[], aspect="equal")
    left.set(xlabel="torque error at joint 1", ylabel="at joint 2")
    left.set_title("An ellipse covers the held-out errors", fontsize=10)

    t = np.linspace(0, 1, 200)
    margin = 0.14 + 0.22 * np.exp(-4 * t)
    planned = margin + 0.7 * np.exp(-6 * t)
    right.fill_between(t, 0, margin, color=AMBER)
    right.axhspan(-0.15, 0, color=PALE_RED)
    right.plot(t, planned, "--", color="black", label="by the learned model")
    error = 0.6 * margin * np.sin(9 * t) * (1 - np.exp(-8 * t))
    right.plot(t, planned + error, color=BLUE, label="the real robot")
    right.text(0.02, 0.04, "margin, wider at speed")
    right.text(0.02, -0.11, "wall", color=RED)
    right.set(xlim=(0, 1), ylim=(-0.15, 1.1), xticks=[], yticks=[0], xlabel="time", ylabel="h")
    right.legend(frameon=False)
    right.set_title("The margin leaves room for that error", fontsize=10)
    return figure


def main() -> None:
    """Draw them all."""
    for kind, controller in examples():
        free, held = (press(controller, TARGETS[kind], filtered) for filtered in (False, True))
        _save(_comparison(kind, controller, free, held), f"barriers/{kind}")
        if kind == "half_space":
            _save(_barrier(controller, free, held), "barrier")
            _save(_stopping_path(controller), "stopping-path")
    _save(_learned_margin(), "learned-margin")


if __name__ == "__main__":
    main()
