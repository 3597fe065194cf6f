"""Side views drawn with Pillow, which is many times quicker than Matplotlib for frames."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont, ImageOps

from flows.console import outcome_text
from flows.report.views import BLUE, GREEN, GREY, INK, ORANGE, RED, View
from pdl.storage.files import atomic

_OVERSAMPLING = 2
_FRAME_SECONDS = 0.05
_MAX_FRAMES = 200
_GUTTER = 12
_TINTS, _WEB_STEP = 5, 51


@cache
def _font() -> Any:
    return ImageFont.load_default(14 * _OVERSAMPLING)


def draw(view: View, row: int, size: tuple[int, int], caption: str) -> Image.Image:
    """The scene at one row of the log."""
    width, height = (_OVERSAMPLING * side for side in size)
    image = Image.new("RGB", (width, height), "white")
    pen, (x, z, span) = ImageDraw.Draw(image), view.window(row)
    scale = height / span
    for strokes, rounded in ((view.scenery(row), False), (view.robot(row), True)):
        for stroke in strokes:
            pixels = (np.array(stroke.points) - (x, z)) * (scale, -scale) + (width / 2, height / 2)
            pen.line(pixels.ravel().tolist(), stroke.color, max(1, round(stroke.width * scale)))
            for point in pixels.tolist() if rounded else ():
                pen.circle(point, stroke.width * scale / 2, stroke.color)
    pen.text((16, 10), caption, INK, _font())
    return image.reduce(_OVERSAMPLING)


def _side_by_side(images: Sequence[Image.Image]) -> Image.Image:
    return Image.fromarray(np.hstack([np.asarray(image) for image in images]))


@cache
def _palette() -> Image.Image:
    """For every frame: tints of our own colours, and the web's colours for those of other views."""
    inks = [ImageColor.getrgb(color) for color in (INK, GREY, BLUE, ORANGE, RED, GREEN)]
    tints = np.linspace(inks, 255, _TINTS, endpoint=False).round().astype(int)
    web = product(range(0, 256, _WEB_STEP), repeat=3)
    holder = Image.new("P", (1, 1))
    holder.putpalette([*tints.ravel().tolist(), *chain.from_iterable(web)])
    return holder


def _row_at(view: View, t: float) -> int:
    return min(int(np.searchsorted(view.times, t)), len(view.log) - 1)


def write_tiles(view: View, path: Path) -> None:
    """Moments of the experiment, side by side."""
    size = round(280 * view.tile_aspect), 280
    tiles = [draw(view, _row_at(view, t), size, f"{t:.2f} s") for t in view.tile_times()]
    with atomic(path) as scratch:
        _side_by_side(tiles).save(scratch)


def write_worst_moments(
    views: Sequence[View], settings: Sequence[Mapping[str, Any]], path: Path
) -> None:
    """Each experiment's worst moment, side by side, for a system that draws one."""
    stills = []
    for view, own in zip(views, settings, strict=True):
        if found := view.worst_moment(own):
            image, caption = found
            ImageDraw.Draw(image).text((16, 10), caption, INK, _font())
            stills.append(ImageOps.expand(image, (_GUTTER, 0), "white"))
    if stills:
        with atomic(path) as scratch:
            _side_by_side(stills).save(scratch)


def write_animation(views: Sequence[View], path: Path) -> None:
    """A GIF of experiments side by side, in real time."""
    end = max(float(view.times[-1]) for view in views)
    frames = []
    for t in np.arange(0, end + _FRAME_SECONDS, _FRAME_SECONDS)[:_MAX_FRAMES]:
        panels = []
        for view in views:
            over = t >= view.times[-1]
            caption = f"{view.title}: {outcome_text(view.header)}" if over else view.title
            panels.append(draw(view, _row_at(view, t), (400, 300), caption))
        frames.append(_side_by_side(panels).quantize(palette=_palette(), dither=Image.Dither.NONE))
    durations = [int(1000 * _FRAME_SECONDS)] * (len(frames) - 1) + [1500]
    with atomic(path) as scratch:
        frames[0].save(
            scratch,
            save_all=True,
            append_images=frames[1:],
            duration=durations,
            loop=0,
            optimize=False,
        )
