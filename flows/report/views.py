"""How a system is drawn. A system names its subclass of `View` in `System.views`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from PIL.Image import Image

from flows.workspace.runs import Episode
from pdl.arrays import Array
from pdl.data.tables import read_header, read_table
from pdl.plugins import load_class
from pdl.systems.base import System

INK, GREY = "#20262e", "#9aa3ad"
BLUE, ORANGE, RED, GREEN = "#1f6fb4", "#e8820c", "#d1342f", "#2a9150"


@dataclass
class Stroke:
    """A polyline in the side view, in metres. One point is a dot."""

    points: Any
    color: str = INK
    width: float = 0.025


def _drawable(log: pd.DataFrame, system: System) -> pd.DataFrame:
    """The ticks that the sensors reported, without the columns of truth that have gaps."""
    log = log.replace([np.inf, -np.inf], np.nan)
    sensed = ["t", "step", *system.state_columns, *system.context_names, *system.columns("h")]
    return log.dropna(subset=sensed).dropna(axis="columns")


class View(ABC):
    """One episode, ready to draw."""

    barrier_range: tuple[float, float] | None = None
    """The part of h worth plotting, in cm. It applies to rows in metres."""

    tile_aspect = 1.0
    """Width over height of a tile."""

    def __init__(self, episode: Episode) -> None:
        self.episode, self.header = episode, read_header(episode.log)
        self.system = episode.load_controller().system
        self.log: pd.DataFrame = _drawable(read_table(episode.log), self.system)
        self.title = f"episode {episode.number}"
        self.times: Array = self.log["t"].to_numpy(dtype=float)
        names = [f"true_{n}" if f"true_{n}" in self.log else n for n in self.system.columns("q")]
        self._configurations: Array = self.log[names].to_numpy(dtype=float)

    def configuration(self, row: int) -> Array:
        """q at a row: the true one where the plant reports it."""
        return self._configurations[row].copy()

    @abstractmethod
    def robot(self, row: int) -> list[Stroke]:
        """The robot at a row of the log."""

    @abstractmethod
    def scenery(self, row: int) -> list[Stroke]:
        """What surrounds it at that row."""

    @abstractmethod
    def window(self, row: int) -> tuple[float, float, float]:
        """The camera's centre (x, z) and height."""

    def tile_times(self) -> Array:
        """Six moments that show what the system does."""
        return np.linspace(0, min(3.0, self.times[-1]), 6)

    def worst_moment(self, settings: Mapping[str, Any]) -> tuple[Image, str] | None:
        """A picture of it and its caption, from the settings that the episode ran with."""
        return None

    def plot_task(self, axes: Any, color: str) -> bool:
        """Draw how the task went, such as landings against stones. False if there is nothing."""
        return False


def view_of(episode: Episode) -> View:
    """The view that the episode's system asks for."""
    name = episode.load_controller().system.views
    return load_class(name, View, "System.views")(episode)
