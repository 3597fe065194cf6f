"""Random faults against a real runner process and a mock driver, and what must hold throughout.

A busy machine may end an experiment early. That is one more fault, and breaks no rule.
"""

import contextlib
import math
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from dataclasses import dataclass

import zmq
from faulty_nominal import SABOTAGES
from mock_driver import NOMINAL, PERIOD, REFUSAL, RESET, STOP, TORQUE, MockDriver, bridged

from pdl import PdlError
from rt_runner.service.client import LinkLost, connect
from rt_runner.wire.security import connected

PHASES = ("preparing", "waiting", "ready", "moving_to_start", "running", "stopping")
BAD_STATES = ("nan", "beyond", "displaced", "frozen", "leap", "cut_short")
FATAL = ("kill_runner", "signal_runner", "suspend_runner", "plug_in_hold_gil")
"""Each costs a new runner process, so these are drawn less often."""
WEIGHTS = {
    **dict.fromkeys([f"state_{name}" for name in BAD_STATES], 3),
    **dict.fromkeys([f"plug_in_{name}" for name in SABOTAGES if name], 3),
    **dict.fromkeys(["silence", "stall_driver", "kill_driver", "cut_link", "lag"], 6),
    **dict.fromkeys(["flood_states", "flood_requests", "start_unarmed"], 6),
    **dict.fromkeys(FATAL, 1),
    "stop": 18,
}
SAFETY = {
    "max_stale_ticks": 10,
    "max_missed_deadlines": 25,
    "heartbeat_timeout": 0.5,
    "hang_timeout": 0.5,
}
MAX_AGE = SAFETY["max_stale_ticks"] * PERIOD
TRANSIT = 0.25
"""Allowed on top of that for a torque's way to the driver, on a busy machine."""
PATIENCE = 60.0


@dataclass
class Plan:
    version: int
    real: bool
    faults: list[tuple[str, str]]
    """Each with its phase."""
    seed: int = 0


def draw_plan(seed):
    draw = random.Random(seed)
    count = draw.randint(1, 3)
    phases = draw.choices(PHASES, [1, 1, 1, 2, 5, 1], k=count)
    faults = draw.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)
    real = "waiting" in phases or draw.random() < 0.5
    return Plan(draw.choice([1, 2]), real, list(zip(phases, faults, strict=True)), seed)


class Rig(contextlib.AbstractContextManager):
    """A runner process, started again whenever a fault has ended it. Nobody reads its output."""

    def __init__(self, folder):
        self.folder, self.process, self.tally = folder, None, Counter()

    def __exit__(self, *_):
        self.close()

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process.stdout.close()
            self.process = None

    def start(self):
        """Start a runner, unless one is there."""
        if self.process and self.process.poll() is None:
            return
        self.close()
        command = [sys.executable, "-m", "flows", "runner", "--bind", "tcp://127.0.0.2:*"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self.process = subprocess.Popen([*command, "--allow", NOMINAL], cwd=self.folder, **pipes)
        self.address = self.process.stdout.readline().strip()

    def run(self, plan):
        """Play one sequence, and assert the rules."""
        self.start()
        with (
            MockDriver(plan.version, plan.real, move_seconds=0.05) as driver,
            connect(self.address, timeout=0.1) as owner,
            connect(self.address, timeout=0.1) as operator,
        ):
            sequence = Sequence(plan, self, driver, owner, operator)
            sequence.play()
        try:
            sequence.check()
        except AssertionError as error:
            raise AssertionError(f"{plan}: {error}; record {sequence.record}") from None
        if sequence.signalled:
            self.close()
        self.tally["sequences"] += 1
        self.tally["motions"] += len(driver.seen(RESET))
        self.tally["torques"] += len(driver.seen(TORQUE))
        self.tally[f"ended: {sequence.ending()}"] += 1
        self.tally.update(f"fault: {fault}" for _, fault in sequence.injected)
        self.tally.update(f"phase: {phase}" for phase, _ in sequence.injected)


class Sequence:
    """One experiment, walked through its phases."""

    def __init__(self, plan, rig, driver, owner, operator):
        self.plan, self.rig, self.driver = plan, rig, driver
        self.owner, self.operator = owner, operator
        self.id, self.draw = f"s{rig.tally['sequences']}-{plan.seed}", random.Random(plan.seed)
        self.record, self.injected = {"phase": "preparing"}, []
        self.silent = self.signalled = False
        self.allowed_at = self.stopped_at = self.silent_since = math.inf
        self.stopped_before_start = False

    @property
    def dead(self):
        return self.rig.process.poll() is not None

    @property
    def over(self):
        return self.dead or self.record["phase"] in ("finished", "refused")

    def ending(self):
        if self.record["phase"] == "finished":
            return self.record["stop_reason"] or self.record["outcome"]
        return "refused" if self.record["phase"] == "refused" else "runner_died"

    def ask(self, client, kind, payloads=()):
        """Whether the runner took the request. It is repeated for as long as the runner lives."""
        deadline = time.monotonic() + PATIENCE
        while not self.dead:
            try:
                self.record = client.request(kind, payloads, id=self.id)[0]["experiment"]
                return True
            except LinkLost:
                assert time.monotonic() < deadline, f"{self.plan}: the runner does not answer"
            except PdlError:
                break
        return False

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (self.over or condition()):
            assert time.monotonic() < deadline, f"{self.plan}: stuck at {self.record}"
            time.sleep(0.01)
            self.ask(self.operator if self.silent else self.owner, "status")

    def play(self):
        driver = self.driver
        options = {"address": driver.address, "timeout": 0.6}
        changes = {"safety": SAFETY, "plant.options": options}
        if any(fault in ("silence", "lag") for _, fault in self.plan.faults):
            changes["motion.seconds"] = 1.5  # or it would be over before these tell
        request, controller = bridged(driver, changes)
        payloads = [request.model_dump_json().encode(), *controller.to_bytes()]
        deadline = time.monotonic() + PATIENCE
        while not (self.ask(self.owner, "prepare", payloads) or self.dead):
            assert time.monotonic() < deadline, f"{self.plan}: the runner stays busy"
            time.sleep(0.05)
        self.enter("preparing")
        self.wait(lambda: self.record["phase"] != "preparing")
        if self.plan.real:
            self.enter("waiting")
            self.allowed_at = time.monotonic()
            self.ask(self.operator, "arm")
            self.wait(lambda: self.record["phase"] != "waiting")
        self.enter("ready")
        if not self.silent:
            self.stopped_before_start = self.stopped_at < math.inf
            self.allowed_at = time.monotonic()
            self.ask(self.owner, "start")
        for phase, sign in (("moving_to_start", RESET), ("running", TORQUE)):
            self.wait(lambda sign=sign: driver.seen(sign))
            self.enter(phase)
        self.wait(lambda: not driver.moving)
        self.enter("stopping")
        self.wait(lambda: False)
        time.sleep(max(driver.stalled_until - time.monotonic(), 0) + 2 * PERIOD)
        deadline = time.monotonic() + PATIENCE
        while driver.moving and not self.owned_up() and time.monotonic() < deadline:
            time.sleep(0.01)

    def owned_up(self):
        """A STOP cannot cross a cut link, and then the runner must say so."""
        cut = any(fault == "cut_link" for _, fault in self.injected)
        return cut and "not confirmed the stop" in str(self.record.get("notices"))

    def enter(self, phase):
        for fault in [fault for when, fault in self.plan.faults if when == phase]:
            time.sleep(self.draw.uniform(0, 0.08 if phase == "running" else 0.01))
            if not self.over:
                self.injected.append((phase, fault))
                self.inject(fault, phase)

    def inject(self, fault, phase):
        driver, process = self.driver, self.rig.process
        if fault.startswith("state_"):
            driver.spoil = fault.removeprefix("state_")
        elif fault.startswith("plug_in_"):
            driver.sabotage = fault.removeprefix("plug_in_")
        elif fault == "stop":
            if self.ask(self.operator, "stop"):
                self.stopped_at = min(self.stopped_at, time.monotonic())
        elif fault == "silence":
            self.silent = True
            if phase != "preparing":  # silence counts only after that
                self.silent_since = min(self.silent_since, time.monotonic())
        elif fault == "start_unarmed":
            self.ask(self.operator, "start")
            if self.plan.real and phase in ("preparing", "waiting") and not self.silent:
                self.ask(self.owner, "start")
        elif fault == "stall_driver":
            driver.stalled_until = time.monotonic() + self.draw.choice([0.05, 0.3, 0.9])
        elif fault in ("cut_link", "kill_driver"):
            driver.cut = "link" if fault == "cut_link" else "power"
        elif fault == "lag":
            if self.plan.version == 2 or self.plan.real:  # a version 1 simulator may run slow
                driver.lag_rate = 0.7
        elif fault == "flood_states":
            driver.copies = 90
        elif fault == "flood_requests":
            with connected(self.rig.address, None, sndtimeo=100) as socket:
                for _ in range(300):
                    with contextlib.suppress(zmq.Again):
                        socket.send(self.draw.randbytes(20))
                    if self.dead:
                        break
        elif fault == "kill_runner":
            process.kill()
        elif fault == "signal_runner":
            process.send_signal(self.draw.choice([signal.SIGINT, signal.SIGTERM]))
            self.signalled = True
        elif fault == "suspend_runner":
            process.send_signal(signal.SIGSTOP)
            threading.Timer(0.8, process.send_signal, [signal.SIGCONT]).start()

    def check(self):
        driver = self.driver
        commands = [event for event in driver.events if event.kind in (RESET, REFUSAL, TORQUE)]
        torques = driver.seen(TORQUE)
        assert not driver.crashed, "the runner sent a malformed frame"
        assert all(event.at > self.allowed_at for event in commands), "a command before arming"
        assert not (self.stopped_before_start and commands), "a start after a stop"
        assert all(event.sensed < self.stopped_at for event in torques), "a torque after a stop"
        overdue = self.silent_since + SAFETY["heartbeat_timeout"] + TRANSIT
        assert all(event.sensed < overdue for event in torques), "a torque without a heartbeat"
        kinds = "".join(str(event.kind) for event in driver.events)
        _, _, after_stop = kinds.partition(str(RESET))[2].partition(str(STOP))
        assert not {str(RESET), str(TORQUE)} & set(after_stop), "a command after STOP"
        assert len(driver.seen(RESET)) <= 1, "a second motion"
        oldest = max((event.after - event.sensed for event in torques), default=0)
        assert oldest < MAX_AGE + TRANSIT, f"a torque from a state {oldest:.2f} s old"
        assert not any(e.spoilt in ("nan", "beyond", "cut_short") for e in torques), "a bad state"
        if not any(fault in ("cut_link", "kill_driver") for _, fault in self.injected):
            assert not torques or torques[0].spoilt != "displaced", "a start from elsewhere"
        assert not driver.moving or self.owned_up(), "a motion without a stop"
