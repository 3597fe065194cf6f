"""From a stop's cause until a mock driver has read STOP; and the log that a killed runner loses."""

import random
import signal
import statistics
import tempfile
import time
import uuid
from pathlib import Path

from fault_injection import Rig
from helpers import wait_for
from mock_driver import PERIOD, STOP, TORQUE, MockDriver, bridged

from flows.cli.runner import DEFAULT_SPOOL
from flows.stages.experiment import read_spool
from rt_runner.service.client import connect

HEARTBEAT = 1.0
REPEATS = {"request": 10, "silence": 5, "SIGTERM": 3, "SIGKILL": 5}
PHASES = ("moving to the start", "ticking", "in a hung tick")


def measure(rig: Rig, cause: str, phase: str) -> tuple[float, int]:
    """Seconds until STOP, and how many of the torques that were sent are not in the spool."""
    rig.start()
    with (
        MockDriver(move_seconds=60 if phase == PHASES[0] else 0) as driver,
        connect(rig.address) as client,
    ):
        safety = {"heartbeat_timeout": HEARTBEAT, "max_missed_deadlines": 1000, "hang_timeout": 2.0}
        request = bridged(driver, {"motion.seconds": 60.0, "safety": safety})
        client.begin(identifier := uuid.uuid4().hex, *request)
        wait_for(lambda: client.status() and driver.moving)
        time.sleep(0.1 + 0.05 * random.random())
        driver.sabotage = "loop" if phase == PHASES[2] else ""
        time.sleep(0.05)
        began = time.monotonic()
        if cause == "request":
            client.request("stop")
        elif cause == "silence":
            client.status()
            began += HEARTBEAT
        else:
            rig.process.send_signal(getattr(signal, cause))
        wait_for(lambda: not driver.moving)
        delay = next(event.at for event in driver.seen(STOP) if event.at > began) - began
        if cause.startswith("SIG"):
            rig.process.wait()
        else:
            wait_for(lambda: client.status()["phase"] == "finished")
    kept = read_spool(rig.folder / DEFAULT_SPOOL, identifier)
    return delay, len(driver.seen(TORQUE)) - kept.rows


with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
    for cause, repeats in REPEATS.items():
        for phase in PHASES:
            delays, lost = zip(*(measure(rig, cause, phase) for _ in range(repeats)), strict=True)
            median, worst = 1000 * statistics.median(delays), 1000 * max(delays)
            line = f"{cause:8} {phase:20} median {median:5.1f} ms, worst {worst:5.1f} ms"
            if (cause, phase) == ("SIGKILL", "ticking"):
                line += f"; at most {1000 * PERIOD * max(lost):.0f} ms of log lost"
            print(line, flush=True)
