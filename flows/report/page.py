"""One self-contained HTML report for a run."""

import base64
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment

from flows.console import EPISODE_HEADINGS, episode_row
from flows.report import animation, figures
from flows.report.attachments import collect
from flows.report.views import view_of
from flows.workspace.records import EpisodeSummary, Table
from flows.workspace.runs import Episode, Run
from pdl.data.tables import read_header
from pdl.evaluation.metrics import rank
from pdl.settings.schema import flatten
from pdl.storage.files import remove, write_text

_CAPTIONS = {
    "animation.gif": "The experiments, in real time",
    "violation.png": "Violation by episode",
    "barriers.png": "Barriers before and after learning",
    "landings.png": "Landings against stones",
    "fit.png": "Fit of the residual",
    "tiles.png": "Tiles",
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
    write_text(path, page.render(title=title, pictures=pictures, **content))


def _cells(values: Mapping[str, Any], *keys: str, scale: float = 1.0) -> list[str]:
    return ["–" if values.get(key) is None else f"{scale * values[key]:.3g}" for key in keys]


def _tables(episodes: list[Episode], results: list[EpisodeSummary]) -> list[Table]:
    bounds, fits, times = [], [], []
    for episode, result in zip(episodes, results, strict=True):
        number, header, fit = (
            episode.number,
            read_header(episode.log),
            episode.fit_record().get("report", {}),
        )
        bounds.append(
            [
                number,
                *_cells(result, "delta_max", "delta_error_max"),
                *_cells(result, "pssf_bound_m", "max_path_violation_m", scale=100),
                "; ".join(result.get("pssf_caveats", ["not validated"])) or "none",
            ]
        )
        coverage = _cells(result, "stated_coverage", "measured_coverage")
        fits.append(
            [
                number,
                *_cells(fit, "nominal_mae", "held_out_mae", "margin"),
                *coverage,
                result["novel_ticks"],
            ]
        )
        clock = "lockstep" if header["lockstep"] else "wall"
        speeds = _cells(
            header["timing"], "tick_median_us", "tick_p99_us", "jitter_p99_us", "missed_deadlines"
        )
        times.append([number, header["tick"], clock, *speeds])
    return [
        ("Episodes", EPISODE_HEADINGS, [episode_row(result) for result in results]),
        (
            "PSSf bound",
            ("episode", "|δ|∞", "|δ − δ̂|∞", "bound cm", "measured cm", "assumptions that fail"),
            bounds,
        ),
        (
            "Estimator",
            (
                "episode",
                "mean |δ|",
                "held-out error",
                "margin",
                "stated coverage",
                "measured",
                "ticks far from data",
            ),
            fits,
        ),
        (
            "Timing",
            (
                "episode",
                "tick",
                "clock",
                "median µs",
                "p99 µs",
                "jitter p99 µs",
                "missed deadlines",
            ),
            times,
        ),
    ]


def write_report(run: Run, after: Episode | None = None) -> None:
    """Draw the run's figures and write its page. `after` is by default the best episode."""
    episodes, folder, record = run.episodes(), run.report.parent, run.record
    results = [episode.summary() for episode in episodes]
    if episodes:
        for name in _CAPTIONS:
            remove(folder / name)
        learned = list(zip(results, episodes, strict=True))[:0:-1] or [(results[0], episodes[0])]
        after = after or min(learned, key=lambda pair: rank(pair[0]))[1]
        figures.plot_violation(results, folder / "violation.png")
        shown = dict.fromkeys([episodes[0], after])
        if views := [view for view in map(view_of, shown) if len(view.log)]:
            figures.plot_barriers(views, folder / "barriers.png")
            figures.plot_task(views, folder / "landings.png")
            figures.plot_fit(views[-1], folder / "fit.png")
            animation.write_tiles(views[-1], folder / "tiles.png")
            animation.write_animation(views, folder / "animation.gif")
    tables = _tables(episodes, results) if episodes else []
    plants = {"a simulated plant" if result["simulated"] else "a real robot" for result in results}
    featured = after or run.episode(max(run.numbers(), default=0))
    left = collect([folder, featured.folder, featured.fit])
    write_page(
        run.report,
        f"pdl {record['kind']}: {record.get('label') or run.folder.name}",
        {folder / name: caption for name, caption in _CAPTIONS.items()} | left.pictures,
        facts=[*sorted(plants), f"pdl {record['code']['pdl']}"],
        note=record["params"]["tracking"]["note"],
        tables=tables + record.get("tables", []) + left.tables,
        params=flatten(record["params"]),
    )
