"""The Prefect flows behind `pdl run` and `pdl evaluate`."""

from prefect import flow

from flows.orchestration.background import BackgroundWorker
from flows.orchestration.loop import conduct
from flows.orchestration.tasks import call, link_report
from flows.workspace.runs import Run


def conduct_as_flow(run: Run, address: str, worker: BackgroundWorker) -> None:
    """Do the run as the flow `pdl-run` or `pdl-evaluate`, with a task for each stage."""

    @flow(name=f"pdl-{run.record['kind']}", flow_run_name="{folder}")
    def body(folder: str) -> None:
        conduct(run, address, worker, call)
        link_report(run)

    body(str(run.folder))
