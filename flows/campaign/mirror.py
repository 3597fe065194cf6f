"""Keep the report and MLflow's registry in line with a campaign's decisions."""

from flows.campaign.state import Campaign
from flows.campaign.status import decisions
from flows.report.page import write_report
from flows.tracking.publish import log_run, open_parent
from flows.tracking.registry import child_key, model_name, set_champion, set_status
from flows.tracking.tracker import tolerated


def mirror(campaign: Campaign) -> None:
    """Log the episodes that MLflow lacks, tag their models, and move the `champion` alias."""
    run, state = campaign.run, campaign.load()
    with tolerated(run.folder):
        news = state.history[state.tracked :]
        log_run(run, [run.episode(entry["episode"]) for entry in news])
        tracker, _ = open_parent(run)
        client, name = tracker.client, model_name(tracker.client, run)
        for entry in news:
            child = tracker.find(child_key(run, entry["episode"])).info.run_id
            client.set_tag(child, "decision", entry["decision"])
            set_status(tracker, child, entry["decision"])
        if state.champions and state.history[state.champions[-1]]["outcome"] == "completed":
            set_champion(tracker, run, run.episode(state.champions[-1]))
        elif "champion" in client.get_registered_model(name).aliases:  # a rebuild that failed
            client.delete_registered_model_alias(name, "champion")
        state.tracked = len(state.history)
        campaign.save(state)


def publish(campaign: Campaign) -> None:
    """Write the report, which sets the latest episode beside the first of the same settings."""
    run, history = campaign.run, campaign.load().history
    run.update(tables=[decisions(campaign)])
    ran = [entry for entry in history if entry["outcome"]]
    starts = [entry for entry in ran if entry["role"] in ("baseline", "rebuild")]
    if starts:
        write_report(run, run.episode(ran[-1]["episode"]), run.episode(starts[-1]["episode"]))
    else:
        write_report(run)
    mirror(campaign)
