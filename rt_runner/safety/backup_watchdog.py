"""A second process, which stops the plant when the runner cannot.

No thread of the runner helps once it is killed or suspended, or C code keeps the interpreter lock.
So while a plant that keeps its own time moves, the runner keeps telling the backup how long it may
take to speak again. If it does not, the backup kills it, so that no torque can follow, and sends
the stop itself. Each line on the backup's input is JSON: orders, those seconds, or null for "the
motion is over".
"""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NotRequired, TypedDict, cast

from pdl.exceptions import PdlError
from rt_runner.realtime.clock import WATCH_PRIORITY, promote
from rt_runner.wire.record import explain

_START_SECONDS = 120
_RESCUE_SECONDS = 60
_EXIT_SECONDS = 1.0
_READY = b"ready\n"
_SLICES = 10
"""A wait is counted in parts, so that a pause of the whole machine uses up only one."""


class Orders(TypedDict):
    """What the backup needs in order to stop a plant."""

    experiment: dict[str, Any]
    period: float
    path: list[str]
    """The runner's `sys.path`."""
    identity: NotRequired[str]
    """The bridge's name on the driver's socket."""


class BackupWatchdog:
    """The runner's end. The process starts with the first plant that needs it, and is reused."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._prepared = self._armed = False
        self._lock = threading.Lock()

    def prepare(self, orders: Orders) -> None:
        """Return once the backup could stop this plant."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C and Ctrl-Z must not reach it
            )
        commands, answers = self._process.stdin, self._process.stdout
        assert commands is not None and answers is not None
        os.set_blocking(commands.fileno(), True)
        commands.write(json.dumps(orders).encode() + b"\n")
        commands.flush()
        os.set_blocking(commands.fileno(), False)
        if not select.select([answers], [], [], _START_SECONDS)[0] or answers.readline() != _READY:
            self.close()
            raise PdlError("the runner's backup watchdog did not start. See the runner's output.")
        self._prepared = True

    def begin(self, seconds: float) -> None:
        """The motion is about to start. Nothing happens unless the backup was prepared for it."""
        self._armed = self._prepared
        self.heartbeat(seconds)

    def heartbeat(self, seconds: float) -> bool:
        """Promise to speak again within `seconds`. False if the backup is needed, and gone."""
        with self._lock:
            return not self._armed or self._say(seconds)

    def take_over(self) -> None:
        """Have the backup kill this process and stop the plant."""
        if self._armed:
            with self._lock:
                self._say(0.0)
                time.sleep(_EXIT_SECONDS)

    def disarm(self) -> None:
        """The plant has had its stop."""
        with self._lock:
            if self._armed:
                self._say(None)
            self._prepared = self._armed = False

    def close(self) -> None:
        """End the process. If it is still on duty, it first stops the plant."""
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=_EXIT_SECONDS)
            if not self._armed:
                process.kill()

    def _say(self, seconds: float | None) -> bool:
        if self._process is None or self._process.stdin is None:
            return False
        try:
            os.write(self._process.stdin.fileno(), json.dumps(seconds).encode() + b"\n")
        except OSError:
            return False
        return True


def _rescue_for(orders: Orders) -> Callable[[], None]:
    """Load all that a stop needs now, so that it is quick later."""
    from rt_runner.plants.bridge import BridgeOptions, stop_driver
    from rt_runner.wire.protocol import Experiment

    experiment = Experiment.model_validate(orders["experiment"])
    if "identity" in orders:
        options = BridgeOptions.model_validate(experiment.plant.options)
        return partial(stop_driver, options, orders["identity"])

    from pdl.systems.base import build_system
    from rt_runner.plants.base import PlantSetup
    from rt_runner.plants.registry import plant_class

    sys.path[:] = orders["path"]
    system = build_system(experiment.robot)
    setup = PlantSetup(system, experiment.task, experiment.plant, experiment.seed, orders["period"])
    kind = plant_class(experiment.plant.backend, experiment.robot["system"])

    def stop_a_new_plant() -> None:  # as the next experiment would, before it is armed
        with contextlib.closing(kind(setup)) as plant:
            plant.stop()

    return stop_a_new_plant


def _listen(patience: float | None) -> bytes:
    """What the runner says next. Nothing if it is gone, or overdue."""
    share = None if patience is None else patience / _SLICES
    if any(select.select([0], [], [], share)[0] for _ in range(_SLICES)):
        return os.read(0, 1 << 16)
    return b""


def _stand_by(runner: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # it ends when the runner does
    answers = os.dup(1)
    os.dup2(2, 1)  # a plug-in may print
    patience: float | None = None
    rescue, pending = None, b""
    while chunk := _listen(patience):
        *lines, pending = (pending + chunk).split(b"\n")
        for message in map(json.loads, lines):
            if isinstance(message, dict):
                rescue = _rescue_for(cast(Orders, message))
                promote(0, WATCH_PRIORITY)
                os.write(answers, _READY)
            else:
                patience = message
    if patience is None or rescue is None:
        return
    signal.alarm(_RESCUE_SECONDS)
    if os.getppid() == runner:
        os.kill(runner, signal.SIGKILL)
    deadline = time.monotonic() + _EXIT_SECONDS
    while os.getppid() == runner and time.monotonic() < deadline:
        time.sleep(0.001)  # until its sockets and devices are free
    try:
        rescue()
        result = "its backup watchdog has sent the stop"
    except Exception as error:
        result = f"its backup watchdog's stop failed: {explain(error)}"
    print(f"the runner died or froze during a motion; {result}", file=sys.stderr)


if __name__ == "__main__":
    _stand_by(int(sys.argv[1]))
