"""The filter node's added latency beside a bare relay's.

    python -m benchmarks.runner.ros_latency [N]

A probe publishes a state, then a command, and times that command's way back. It takes turns between
a relay in plain rclpy and a filter node for each kind of command, so all meet the same machine.
Everything runs in a network namespace with only loopback.
"""

import contextlib
import math
import sys
import tempfile
import time
from pathlib import Path

RATE = 125
KINDS = ("torque", "position", "velocity")
JOINTS = ["waist", "shoulder", "elbow", "wrist"]
POSE = [0.0, -1.1, 1.9, 0.4]
TURN, WARM_UP = 100, 10
"""Commands in a row on one path, and how many of them are not timed."""
THINKING = 0.0003
"""s from a state to its command."""


def relay() -> None:
    import rclpy
    from std_msgs.msg import Float64MultiArray

    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Float64MultiArray, "/relay/out", 1)
    node.create_subscription(Float64MultiArray, "/relay/in", publisher.publish, 1)
    rclpy.spin(node)


def probe(samples: int) -> None:
    import numpy as np

    from pdl import load_controller
    from rt_runner.ros.graph import Float64MultiArray, Graph, JointState, array_message

    still, random = np.zeros(4), np.random.default_rng(0)
    gravity = load_controller("torque").inverse_dynamics(POSE, still, still)
    holding = {"relay": still, "torque": gravity, "position": np.array(POSE), "velocity": still}

    graph = Graph("probe", ours=False)
    state = JointState(name=JOINTS, position=POSE, velocity=[0.0] * 4)
    paths = {
        name: (
            graph.publisher(JointState, f"/{name}/states"),
            graph.publisher(Float64MultiArray, f"/{name}/in"),
            graph.inbox(Float64MultiArray, f"/{name}/out"),
        )
        for name in ("relay", *KINDS)
    }

    def trip(name: str) -> float:
        """Infinite for a command that did not go out in its own period."""
        states, commands, answers = paths[name]
        # A safe command passes unchanged, so its last digits tell it from any other.
        command = array_message(holding[name] + 1e-9 * random.random(4))
        next_state = time.monotonic() + 1 / RATE
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
        states.publish(state)
        time.sleep(THINKING)
        list(answers.take())
        sent = time.perf_counter()
        commands.publish(command)
        graph.wait([answers], 1 / RATE)
        came = any(message.data == command.data for message, _ in answers.take())
        took = time.perf_counter() - sent
        time.sleep(max(next_state - time.monotonic(), 0))
        return took if came else math.inf

    waiting = set(paths)
    while waiting:
        waiting -= {name for name in paths if trip(name) < math.inf}
    times: dict[str, list[float]] = {name: [] for name in paths}
    while len(times["relay"]) < samples:
        for name in paths:
            times[name] += [trip(name) for _ in range(TURN)][WARM_UP:]
    bare = np.median(times["relay"])
    for name, taken in times.items():
        median, p99 = np.percentile(taken, [50, 99], method="lower")
        print(
            f"{name}: median {1e6 * median:.0f} µs, {median / bare:.2f} × the relay's; "
            f"99% {1e6 * p99:.0f} µs; {taken.count(math.inf)} of {len(taken)} missed their period"
        )


def main(samples: str) -> None:
    from ros_lab import Lab, obstacle

    from benchmarks import ROOT
    from benchmarks.common import PDL
    from pdl import Controller
    from pdl.systems.loading import load_params

    if reason := obstacle():
        sys.exit(reason)
    settings, this = (
        ROOT / "examples" / "wall.yaml",
        Path(__file__).resolve(),
    )
    with tempfile.TemporaryDirectory() as folder, Lab(folder) as lab, contextlib.chdir(folder):
        for kind in KINDS:
            params = load_params(settings, {"robot.command": kind, "filter.rate": RATE})
            Controller.from_params(params).save(kind)
            topics = [f"--states=/{kind}/states", f"--input=/{kind}/in", f"--commands=/{kind}/out"]
            # A node whose turn it is not would otherwise keep publishing its stop.
            patient = ["--timeout=60", "--state-timeout=60", "--watchdog=60"]
            lab.start(PDL, "ros", "filter", kind, f"--joints={','.join(JOINTS)}", *topics, *patient)
        lab.start(sys.executable, this, "relay")
        print(lab.start(sys.executable, this, "probe", samples).stdout.read(), end="")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["relay"]:
            relay()
        case ["probe", count]:
            probe(int(count))
        case given:
            main(*given or ["900"])
