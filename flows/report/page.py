"""One self-contained HTML report for a run."""

import base64
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment

from flows.console import caution_lines, difference_lines
from flows.report import animation, figures
from flows.report.attachments import collect
from flows.report.tables import (
    FOLDED_BEYOND,
    barrier_table,
    episode_tables,
    mesh_table,
    without_empty_columns,
)
from flows.report.views import view_of
from flows.workspace.records import RunRecord
from flows.workspace.runs import Episode, Run
from pdl.evaluation.metrics import rank
from pdl.evaluation.wording import Table, screening_caution
from pdl.settings.schema import flatten
from pdl.storage.files import remove, write_text

_CAPTIONS = {
    "worst.png": "The worst moment",
    "animation.gif": "The experiments, in real time",
    "violation.png": "Violation by episode",
    "barriers.png": "Barriers before and after learning",
    "landings.png": "Landings against stones",
    "fit.png": "Fit of the residual",
    "tiles.png": "Moments of the experiment, side by side",
    "comparison.png": "Barriers under each controller",
}


def write_episode_figures(run: Run, episode: Episode) -> list[Path]:
    """The figures of one episode's MLflow run. Those already drawn are kept."""
    folder = run.report.parent / f"episode_{episode.number}"
    if not (folder / "barriers.png").exists() and len((view := view_of(episode)).log):
        figures.plot_task([view], folder / "landings.png")
        figures.plot_barriers([view], folder / "barriers.png")
    return sorted(folder.glob("[!.]*.png"))


def _embedded(picture: Path) -> str:
    encoded = base64.b64encode(picture.read_bytes()).decode()
    return f"data:image/{picture.suffix.removeprefix('.')};base64,{encoded}"


def write_page(path: Path, title: str, captions: Mapping[Path, str], **content: Any) -> None:
    """Write a page around those captioned pictures that exist. All text is escaped."""
    pictures = [(caption, _embedded(file)) for file, caption in captions.items() if file.exists()]
    template = files("flows.report").joinpath("report.html.jinja").read_text(encoding="utf-8")
    page = Environment(autoescape=True).from_string(template)
    write_text(path, page.render(title=title, pictures=pictures, fold=FOLDED_BEYOND, **content))


def _draw(shown: list[Episode], folder: Path, record: RunRecord) -> None:
    """The pictures of the episodes before and after learning."""
    if views := [view for view in map(view_of, shown) if len(view.log)]:
        figures.plot_barriers(views, folder / "barriers.png")
        figures.plot_task(views, folder / "landings.png")
        figures.plot_fit(views[-1], folder / "fit.png")
        settings = [record.get("local_params") or view.episode.settings(record) for view in views]
        animation.write_worst_moments(views, settings, folder / "worst.png")
        animation.write_tiles(views[-1], folder / "tiles.png")
        animation.write_animation(views, folder / "animation.gif")


def write_report(run: Run, after: Episode | None = None, before: Episode | None = None) -> None:
    """Draw the run's figures and write its page.

    The pictures set `before`, by default the first episode, beside `after`, by default the best
    of the others.
    """
    episodes, folder, record = run.episodes(), run.report.parent, run.record
    results = {episode: episode.summary() for episode in episodes}
    summaries = list(results.values())
    notes = difference_lines(record.get("differences", [])) + caution_lines(summaries)
    tables: list[Table] = []
    if episodes:
        for name in _CAPTIONS:
            remove(folder / name)
        learned = episodes[1:] or episodes
        after = after or min(reversed(learned), key=lambda episode: rank(results[episode]))
        shown = list(dict.fromkeys([before or episodes[0], after]))
        figures.plot_violation(summaries, folder / "violation.png")
        _draw(shown, folder, record)
        compared = [results[episode] for episode in shown]
        tables = (
            episode_tables(episodes, summaries) + mesh_table(compared) + barrier_table(compared)
        )
    else:  # an import makes a controller and no experiment
        after = run.episode(max(run.numbers(), default=0))
        notes += screening_caution(after.screening())
    plants = {"a simulated plant" if e["simulated"] else "a real robot" for e in summaries}
    left = collect([folder, after.folder, after.fit])
    write_page(
        run.report,
        f"pdl {record['kind']}: {record.get('label') or run.folder.name}",
        {folder / name: caption for name, caption in _CAPTIONS.items()} | left.pictures,
        facts=[*sorted(plants), f"pdl {record['code']['pdl']}"],
        learned=run.learning_sentence(),
        note=record["params"]["tracking"]["note"],
        cautions=record.get("cautions", []) + notes,
        left_out=after.left_out(),
        tables=tables + record.get("tables", []) + [*map(without_empty_columns, left.tables)],
        params=flatten(after.settings(record)),
    )
