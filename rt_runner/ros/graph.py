"""A ROS node that is polled, with no executor: an executor costs more than a whole tick."""

import os
import secrets
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pdl.arrays import Array
from pdl.exceptions import InputError

try:
    import rclpy
    from rcl_interfaces.srv import GetParameters
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.impl.implementation_singleton import rclpy_implementation
    from rclpy.qos import QoSProfile, ReliabilityPolicy
    from rclpy.signals import SignalHandlerOptions
    from sensor_msgs.msg import JointState, PointCloud2
    from std_msgs.msg import Float64MultiArray, MultiArrayDimension, UInt32
except ImportError as error:
    raise InputError(
        f"ROS 2 cannot be imported ({str(error).splitlines()[0]}). Source its setup.bash, and "
        "install pdl in a virtual environment of the Python it was built for: docs/guides/ros.md."
    ) from None

__all__ = [
    "Float64MultiArray",
    "Graph",
    "Inbox",
    "JointState",
    "PointCloud2",
    "UInt32",
    "array_message",
    "label",
]

_OURS = "pdl_"
_UNNAMED = "_NODE_NAME_UNKNOWN_"
"""What ROS calls a node that it has not fully discovered."""
_DEPTH = 10
"""Messages that may wait. One would not do, since other joints' messages share the topic."""


def array_message(values: Array, title: str = "") -> Any:
    """A forward controller reads only the values, so the title can tell who sent them."""
    message = Float64MultiArray(data=values.tolist())
    if title:
        message.layout.dim = [
            MultiArrayDimension(label=title, size=len(values), stride=len(values))
        ]
    return message


def label(message: Any) -> str:
    """The title of an `array_message`."""
    return str(message.layout.dim[0].label) if message.layout.dim else ""


class Inbox:
    """One subscription's waiting messages."""

    def __init__(self, subscription: Any) -> None:
        self.subscription, self._emptied = subscription, time.monotonic()

    def take(self) -> Iterator[tuple[Any, float]]:
        """Each message, the oldest first, and when it arrived on the monotonic clock."""
        handle, kind = self.subscription.handle, self.subscription.msg_type
        for _ in range(_DEPTH + 1):  # so that a flood cannot hold the caller
            now = time.monotonic()
            if (taken := handle.take_message(kind, False)) is None:
                self._emptied = now
                return
            # A middleware that gives no time of arrival says 0, which leaves the earliest possible.
            waited = max(time.time() - 1e-9 * taken[1]["received_timestamp"], 0)
            yield taken[0], max(now - waited, self._emptied)


class Graph:
    """A node with a context of its own. It leaves signals to the process."""

    def __init__(self, role: str, ours: bool = True, arguments: Sequence[str] = ()) -> None:
        """`arguments` are ROS's own, from `--ros-args` on."""
        # Killed while it writes to Fast DDS's shared memory, a node leaves its readers deaf.
        os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
        self._context = rclpy.Context()
        try:
            rclpy.init(
                args=list(arguments),
                context=self._context,
                signal_handler_options=SignalHandlerOptions.NO,
            )
            self.node = rclpy.create_node(
                f"{_OURS}{role}_{secrets.token_hex(3)}" if ours else role,
                context=self._context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        except RuntimeError as error:
            if not arguments:
                raise
            raise InputError(f"--ros-args: {error}. Correct that argument.") from None

    @property
    def sim_time(self) -> bool:
        """Whether `use_sim_time` is set."""
        return self.node.get_parameter("use_sim_time").value is True

    def resolved(self, topic: str) -> str:
        """A topic's full name, after the namespace and any remapping."""
        return str(self.node.resolve_topic_name(topic))

    def topics(self, kind: str) -> list[str]:
        """All that are published with this type of message."""
        found = [name for name, kinds in self.node.get_topic_names_and_types() if kind in kinds]
        return sorted(name for name in found if self.node.count_publishers(name))

    def inbox(self, kind: type, topic: str, depth: int = _DEPTH) -> Inbox:
        """It is best effort, which suits every publisher, and never waits for an old message."""
        quality = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        return Inbox(self.node.create_subscription(kind, topic, lambda _: None, quality))

    def publisher(self, kind: type, topic: str) -> Any:
        """It is reliable, which suits every subscriber, and repeats only its newest message."""
        return self.node.create_publisher(kind, topic, 1)

    def wait(self, inboxes: Sequence[Inbox], seconds: float) -> None:
        """Return when a message waits in one of these, or the time is up."""
        waits = rclpy_implementation.WaitSet(len(inboxes), 0, 0, 0, 0, 0, self._context.handle)
        try:
            waits.clear_entities()
            for inbox in inboxes:
                waits.add_subscription(inbox.subscription.handle)
            waits.wait(max(round(1e9 * seconds), 0))
        finally:
            waits.destroy_when_not_in_use()

    def is_heard(self, publisher: Any) -> bool:
        """Whether it has reached all its subscribers, of which one is not a node of ours."""
        found = self.node.get_subscriptions_info_by_topic(publisher.topic_name)
        others = [end for end in found if not end.node_name.startswith((_OURS, _UNNAMED))]
        return bool(others) and publisher.get_subscription_count() >= len(found)

    def parameters(self, node: str, names: Sequence[str], seconds: float) -> dict[str, Any]:
        """Those of another node's parameters that it tells in time."""
        deadline, found = time.monotonic() + seconds, {}
        client = self.node.create_client(GetParameters, f"{node}/get_parameters")
        executor = SingleThreadedExecutor(context=self._context)
        if client.wait_for_service(seconds):
            for name in names:  # one at a time: a single unknown name spoils a whole answer
                answer = client.call_async(GetParameters.Request(names=[name]))
                left = max(deadline - time.monotonic(), seconds / 2)
                rclpy.spin_until_future_complete(self.node, answer, executor, left)
                if answer.done() and answer.result().values:
                    found[name] = answer.result().values[0]
        executor.shutdown()
        self.node.destroy_client(client)
        return found

    def declare(self, node: str, parameters: Mapping[str, Any]) -> None:
        """Be that node too, and tell its parameters from a thread until the process ends."""
        teller = rclpy.create_node(node, context=self._context, enable_rosout=False)
        teller.declare_parameters("", list(parameters.items()))
        executor = SingleThreadedExecutor(context=self._context)
        threading.Thread(target=rclpy.spin, args=(teller, executor), daemon=True).start()

    def close(self) -> None:
        """Leave the graph."""
        self.node.destroy_node()
        self._context.try_shutdown()
