"""A campaign as its status and its report show it."""

from typing import Any

from flows.campaign.state import Campaign, Entry
from flows.console import outcome_text
from flows.workspace.differences import differences
from flows.workspace.root import PARAMS
from flows.workspace.runs import FORMAT_VERSION, Episode, written
from pdl.evaluation.wording import (
    ABSENT,
    Table,
    amounts_text,
    listed,
    screening_caution,
    violation_text,
)
from pdl.exceptions import InputError
from pdl.systems.loading import load_params


def _row(episode: Episode, entry: Entry) -> list[object]:
    violation, outcome = ABSENT, "not run"
    if written(episode.log):
        violation, outcome = violation_text(result := episode.summary()), outcome_text(result)
    elif entry["outcome"]:  # a clone that has not pulled its data
        violation = amounts_text(entry["violations"]) if "violations" in entry else ABSENT
        outcome = entry["outcome"]
    decision = ": ".join([entry["decision"], *entry["screening"][:1]])
    return [episode.number, entry["role"], violation, outcome, decision]


def decisions(campaign: Campaign) -> Table:
    """A row for each episode."""
    rows = [_row(campaign.run.episode(e["episode"]), e) for e in campaign.load().history]
    return "Decisions", ("episode", "role", "violation", "outcome", "decision"), rows


def _champion_cautions(campaign: Campaign, champion: Episode) -> tuple[list[str] | None, list[str]]:
    """Where it differs from today's settings, None if that is unknown, and what to say of it."""
    cautions = screening_caution(champion.screening())
    try:
        params = load_params(PARAMS, campaign.run.record["changes"])
        changed = differences(champion.load_controller(), params)
    except InputError as error:  # the status must still show
        return None, [*cautions, f"it cannot be compared with today's settings: {error}"]
    if changed:
        cautions.append(
            f"it was built from other settings than today's ({listed(changed)}). "
            "The next episode replaces it"
        )
    return changed, cautions


def status(campaign: Campaign) -> dict[str, Any]:
    """What `pdl campaign status --json` prints."""
    state = campaign.load()
    champion = campaign.run.episode(state.champions[-1]) if state.champions else None
    changed, cautions = _champion_cautions(campaign, champion) if champion else ([], [])
    return {
        "format_version": FORMAT_VERSION,
        "name": campaign.name,
        "paused": campaign.pause_mark.exists(),
        "champion": str(champion.controller) if champion else None,
        "champion_cautions": cautions,
        "differences": changed,
        "drifted": state.drifted,
        "episodes": state.history,
        "mlflow_run_id": campaign.run.record.get("mlflow_run_id"),
    }
