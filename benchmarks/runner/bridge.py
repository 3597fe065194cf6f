"""The biped's whole loop through the bridge and the example driver, on the wall clock."""

import subprocess
import sys

from benchmarks.common import measure, workspace
from pdl.data.tables import read_header

DRIVER = [sys.executable, "-m", "rt_runner.example_driver", "--bind", "tcp://127.0.0.1:*"]

with workspace() as folder, subprocess.Popen(DRIVER, cwd=folder, stdout=subprocess.PIPE) as driver:
    try:
        address = driver.stdout.readline().decode().strip()
        changes = ["--set=plant.backend=bridge", f"--set=plant.options.address={address}"]
        for episode in measure(folder, "run", "--json", *changes).summary["episodes"]:
            result = [
                episode[key] for key in ("episode", "outcome", "stop_reason", "max_violation_m")
            ]
            print(*result, read_header(folder / episode["log"])["timing"])
    finally:
        driver.terminate()
