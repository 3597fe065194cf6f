"""One pose of a scene as a picture, drawn with a depth buffer and no graphics driver."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageColor

from flows.report.scene import Scene
from flows.report.views import BLUE, GREY
from pdl.arrays import Array
from pdl.shapes.volume import scatter

SIZE = (960, 800)
METAL = "#d5d9de"
_ELEVATION = np.radians(16)
_FILLED = 0.72
"""How much of the picture's height or width the robot takes."""
_LIGHT = np.array([-0.35, -0.55, 0.76])
"""In the picture's axes: right, down and towards the eye."""
_SPACING = 0.7
"""Pixels between the points that paint a triangle, which then leave no pixel out."""
_FLATTENED = 1e-9
"""Depth is scaled by this, so that it adds no points."""


class _Layer(NamedTuple):
    faces: Array
    color: str
    opacity: float
    grain: int = 1


def _on_screen(faces: Array) -> Array:
    """The triangles, without what lies far outside the picture: a table may be metres wide."""
    kept = []
    while len(faces):
        low, high = faces[..., :2].min(axis=1), faces[..., :2].max(axis=1)
        faces = faces[(high >= 0).all(axis=1) & (low <= SIZE).all(axis=1)]
        large = np.ptp(faces[..., :2], axis=1).max(axis=1) > SIZE[1] / 4
        kept.append(faces[~large])
        a, b, c = faces[large].transpose(1, 0, 2)
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        quarters = (a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)
        faces = np.concatenate([np.stack(corners, axis=1) for corners in quarters])
    return np.concatenate(kept)


def _nearest(faces: Array, grain: int) -> tuple[Array, Array]:
    """At each pixel, how near the nearest triangle is (−∞ for none), and how brightly lit.

    Squares of `grain` pixels a side are painted as one.
    """
    width, height = (side // grain for side in SIZE)
    nearness, light = np.full(width * height, -np.inf), np.zeros(width * height)
    if len(faces := _on_screen(faces)):
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        facing = np.abs(normals @ _LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
        points, owners = scatter(faces * [1, 1, _FLATTENED], _SPACING * grain)
        seen = ((points[:, :2] >= 0) & (points[:, :2] < SIZE)).all(axis=1)
        points, owners = points[seen], owners[seen]
        column, row = (points[:, :2].astype(int) // grain).T
        pixels = row * width + column
        np.maximum.at(nearness, pixels, points[:, 2])
        front = points[:, 2] == nearness[pixels]
        light[pixels[front]] = (1 + facing[owners[front]]) / 2
    both = np.reshape([nearness, light], (2, height, width)).repeat(grain, 1).repeat(grain, 2)
    return both[0].ravel(), both[1].ravel()


def _paint(layers: Sequence[_Layer], axes: Array, subject: Array) -> Image.Image:
    """Opaque layers come first. `subject` holds the points that fill the picture."""
    flat = subject @ axes.T
    scale = _FILLED * (SIZE / np.maximum(np.ptp(flat[:, :2], axis=0), 1e-3)).min()
    shift = np.array([0.5 * SIZE[0], 0.55 * SIZE[1], 0]) - scale * (flat.min(0) + flat.max(0)) / 2
    image, solid = np.full((SIZE[0] * SIZE[1], 3), 255.0), np.full(SIZE[0] * SIZE[1], -np.inf)
    for faces, color, opacity, grain in layers:
        nearness, light = _nearest(scale * faces @ axes.T + shift, grain)
        front = nearness > solid
        image[front] += opacity * (np.outer(light[front], ImageColor.getrgb(color)) - image[front])
        if opacity == 1:
            solid = np.maximum(solid, nearness)
    return Image.fromarray(image.reshape(SIZE[1], SIZE[0], 3).astype(np.uint8))


def _camera(across: Array) -> Array:
    """Rows for right, down and towards the eye, with `across` running across the picture."""
    turn = np.arctan2(across[1], across[0])
    right = np.array([np.cos(turn), np.sin(turn), 0])
    level = np.cross(right, [0, 0, 1])
    towards = np.cos(_ELEVATION) * level + [0, 0, np.sin(_ELEVATION)]
    return np.array([right, np.cross(right, towards), towards])


def draw_still(
    scene: Scene, q: Array, context: Array, links: Collection[str], barrier: int, color: str
) -> Image.Image:
    """The robot from the side, with `links`, their spheres and their `barrier` in `color`."""
    places = scene.places(q)

    def placed(shapes: dict[str, Array], lit: bool) -> list[Array]:
        chosen = [(faces, places[link]) for link, faces in shapes.items() if (link in links) == lit]
        return [faces @ at.rotation.T + at.translation for faces, at in chosen]

    layers = [
        _Layer(np.concatenate(faces), shade, opacity)
        for faces, shade, opacity in (
            (placed(scene.meshes, False), METAL, 1),
            (placed(scene.meshes, True), color, 1),
            (placed(scene.spheres, True), color, 0.25),
        )
        if faces
    ]
    subject = np.concatenate([layer.faces for layer in layers]).reshape(-1, 3)
    for obstacle in scene.obstacles:
        lit, faces = obstacle.barrier == barrier, obstacle.faces + obstacle.at(context)
        opacity = (0.4 if lit else 0.25) / (3 if obstacle.encloses else 1)
        layers.append(_Layer(faces, BLUE if lit else GREY, opacity, grain=2))
    furthest = max((places[link].translation for link in links), key=np.linalg.norm)
    return _paint(layers, _camera(furthest - places[next(iter(places))].translation), subject)
