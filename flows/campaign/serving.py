"""The process behind `pdl schedule`. Prefect starts each episode in a child of it."""

import json
import sys
from pathlib import Path

from prefect.types.entrypoint import EntrypointType

from flows.campaign.backlog import deployment_name, drop_late_runs
from flows.campaign.episode import campaign_flow

if __name__ == "__main__":
    name, interval, cron = json.loads(sys.argv[1])
    drop_late_runs(name, crashed=True)
    campaign_flow.serve(
        name=deployment_name(name),
        interval=interval,
        cron=cron,
        parameters={"root": str(Path.cwd()), "name": name},
        limit=1,
        pause_on_shutdown=False,
        print_starting_message=False,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
