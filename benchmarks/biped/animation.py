"""Draw the README's animation: physical stones, before learning and after one episode."""

import contextlib
from pathlib import Path

from benchmarks import ROOT
from benchmarks.common import measure, workspace
from flows.report.animation import write_animation
from flows.report.views import view_of
from flows.workspace.runs import Episode

TARGET = ROOT / "docs" / "images" / "stones.gif"

with workspace() as folder, contextlib.chdir(folder):
    learned = measure(folder, "run", "--set=episodes=1", "--json").summary["episodes"]
    views = []
    for episode, title in zip(learned, ("before learning", "after one episode"), strict=True):
        evaluate = ["evaluate", episode["controller"], "--set=course.physical=true", "--json"]
        (result,) = measure(folder, *evaluate).summary["episodes"]
        print(f"{title}: {result['outcome']} after {result['steps_completed']} stones")
        views.append(view_of(Episode(Path(result["log"]).parent, 0)))
        views[-1].title = title
    write_animation(views, TARGET)
