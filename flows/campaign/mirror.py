"""Keep MLflow's registry in line with a campaign's decisions."""

from flows.campaign.state import Campaign
from flows.tracking.publish import child_key, log_run, open_parent
from flows.tracking.registry import find_version, model_name
from flows.tracking.tracker import tolerated


def mirror(campaign: Campaign) -> None:
    """Log the episodes that MLflow lacks, tag their models, and move the `champion` alias."""
    run, state = campaign.run, campaign.load()
    with tolerated(run.folder):
        news = state.history[state.tracked :]
        log_run(run, [run.episode(entry["episode"]) for entry in news])
        tracker, _ = open_parent(run)
        client, name = tracker.client, model_name(run)
        for entry in news:
            child = tracker.find(child_key(run, entry["episode"])).info.run_id
            client.set_tag(child, "decision", entry["decision"])
            if version := find_version(tracker, child):
                client.set_model_version_tag(name, version.version, "status", entry["decision"])
        if state.champions and state.history[state.champions[-1]]["outcome"] == "completed":
            child = tracker.find(child_key(run, state.champions[-1])).info.run_id
            client.set_registered_model_alias(
                name, "champion", find_version(tracker, child).version
            )
        state.tracked = len(state.history)
        campaign.save(state)
