"""Draw the manual's moving picture of the pick, and of a carry that is too low."""

from collections.abc import Iterator

import mujoco
import numpy as np
import trimesh
from PIL import Image, ImageColor, ImageDraw, ImageFont

import pdl
from benchmarks import ROOT
from benchmarks.tasks.pick import after_one_episode, play
from examples.pick.cell import Cell
from examples.pick.robots import PANDA
from examples.pick.script import Job, Script
from examples.pick.world import BOX
from flows.report.still import METAL
from flows.report.views import BLUE, GREY, INK, ORANGE, RED
from pdl.arrays import Array

TARGET = ROOT / "docs" / "images" / "pick.gif"
PICK = Job(start=(0.55, -0.18), goal=(0.55, 0.18), yaw=1.3, grip=0.006)
TOO_LOW = PICK._replace(clearance=-0.02)
WIDTH, HEIGHT, OVERSAMPLING = 300, 260, 2
FRAME_SECONDS, LAST_FRAME_SECONDS = 0.08, 1.5
COLORS = 48
CENTER, PIXELS_PER_METRE = np.array([0.55, 0.0, 0.17]), 480
AZIMUTH, ELEVATION = np.radians(4), np.radians(10)
TABLE = np.array([[-0.25, -1, 0], [0.8, -1, 0], [0.8, 1, 0], [-0.25, 1, 0]])
TABLE_COLOR = "#f1ede6"
LONGEST_EDGE = 0.03
"""m. Triangles are painted from the back to the front, which needs them small."""
LIGHT = np.array([-0.35, -0.55, 0.76])


def _camera() -> Array:
    """Rows for right, down and towards the eye."""
    right = np.array([-np.sin(AZIMUTH), np.cos(AZIMUTH), 0])
    towards = np.cos(ELEVATION) * np.cross(right, [0, 0, 1]) + [0, 0, np.sin(ELEVATION)]
    return np.array([right, np.cross(right, towards), towards])


def _triangles(model: mujoco.MjModel, geom: int) -> Array:
    if model.geom_type[geom] == BOX:
        solid = trimesh.creation.box(2 * model.geom_size[geom])
    else:
        mesh = model.mesh(model.geom_dataid[geom])
        faces = model.mesh_face[mesh.faceadr[0] :][: mesh.facenum[0]]
        solid = trimesh.Trimesh(model.mesh_vert[mesh.vertadr[0] :], faces)
    return solid.subdivide_to_size(LONGEST_EDGE).triangles


class Painter:
    def __init__(self, cell: Cell) -> None:
        self.cell, model = cell, cell.model
        solids = [geom for geom in range(model.ngeom) if model.geom(geom).name != "table"]
        self._shapes = {geom: _triangles(model, geom) for geom in solids}
        self._font = ImageFont.load_default(14 * OVERSAMPLING)

    def _projected(self, points: Array) -> Array:
        seen = PIXELS_PER_METRE * (points - CENTER) @ _camera().T
        return OVERSAMPLING * np.add(seen, [WIDTH / 2, HEIGHT / 2, 0])

    def _color(self, geom: int) -> tuple[int, ...]:
        model = self.cell.model
        if model.body(model.geom_bodyid[geom]).name in PANDA.gripper.fingers:
            return ImageColor.getrgb(GREY)
        colors = {"cube": ORANGE, "wall": RED if self.cell.touched("wall") else BLUE}
        return ImageColor.getrgb(colors.get(model.geom(geom).name, METAL))

    def draw(self, caption: str) -> Image.Image:
        """The wall turns red once anything has touched it."""
        data, placed, colors = self.cell.data, [], []
        for geom, shape in self._shapes.items():
            placed.append(shape @ data.geom_xmat[geom].reshape(3, 3).T + data.geom_xpos[geom])
            colors += [self._color(geom)] * len(shape)
        faces = self._projected(np.concatenate(placed))
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        facing = np.abs(normals @ LIGHT) / np.linalg.norm(normals, axis=1)
        shades = ((1 + facing[:, None]) / 2 * colors).astype(int).tolist()

        image = Image.new("RGB", (OVERSAMPLING * WIDTH, OVERSAMPLING * HEIGHT), "white")
        pen = ImageDraw.Draw(image)
        pen.polygon(self._projected(TABLE)[:, :2].ravel().tolist(), TABLE_COLOR)
        order = np.argsort(faces[..., 2].mean(axis=1))
        for face in order[normals[order, 2] < 0]:  # those that face the eye
            pen.polygon(faces[face, :, :2].ravel().tolist(), tuple(shades[face]))
        pen.text((image.width / 2, image.height - 12), caption, INK, self._font, "md")
        pen.rectangle((0, 0, *image.size), outline="white", width=3 * OVERSAMPLING)
        return image.reduce(OVERSAMPLING)


def film(
    painter: Painter, job: Job, controller: pdl.Controller | None, caption: str
) -> Iterator[Image.Image]:
    every = round(FRAME_SECONDS / painter.cell.period)
    for count, _ in enumerate(play(Script(painter.cell, job), controller)):
        if count % every == 0:
            yield painter.draw(caption)
    print(f"{caption}: {', '.join(painter.cell.touched('wall')) or 'nothing'} touched the wall")


def main() -> None:
    painter = Painter(Cell(PANDA))
    controller = after_one_episode(painter.cell, seed=0)
    films = [
        list(film(painter, PICK, controller, "The pick, with the filter")),
        list(film(painter, TOO_LOW, None, "Too low, with no filter")),
        list(film(painter, TOO_LOW, controller, "Too low, with the filter")),
    ]
    frames = [
        Image.fromarray(np.hstack([own[min(count, len(own) - 1)] for own in films]))
        for count in range(max(map(len, films)))
    ]
    palette = frames[-1].quantize(COLORS, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [1000 * FRAME_SECONDS] * len(rest) + [1000 * LAST_FRAME_SECONDS]
    first.save(TARGET, save_all=True, append_images=rest, duration=durations, loop=0)
    print(f"{TARGET.name}: {len(frames)} frames, {TARGET.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
