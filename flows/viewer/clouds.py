"""Point clouds from files, since no controller and no log stores them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flows.workspace.root import from_root
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError

MOST_DRAWN = 200_000
"""Points of one cloud. A browser is slow with more, so only every so many are drawn."""


def locate(options: Sequence[str]) -> dict[str, Path]:
    """The file of each `--points NAME=FILE`."""
    pairs = [option.partition("=") for option in options]
    if wrong := [name for name, _, file in pairs if not file]:
        raise InputError(f"--points: `{wrong[0]}` is not NAME=FILE. Write, say, camera=cloud.npy.")
    return {name: from_root(Path(file)) for name, _, file in pairs}


def set_cloud(controller: Controller, name: str, file: Path) -> Array:
    """Give the controller a file's points, and return those to draw."""
    try:
        points = np.asarray(np.load(file), dtype=float)
    except (OSError, ValueError, EOFError):
        raise InputError(
            f"--points: {file}: cannot be read. Save an N × 3 array there with numpy.save."
        ) from None
    controller.set_points(name, points)
    points = points.reshape(-1, 3)
    finite = points[np.isfinite(points).all(axis=1)]
    return finite[:: 1 + len(finite) // MOST_DRAWN]
