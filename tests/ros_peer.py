"""Nodes made from docs/guides/ros.md alone, in plain rclpy, for the shipped arm: ROLE [JSON…]."""

import json
import math
import struct
import sys

import rclpy
from sensor_msgs.msg import JointState, PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, UInt32

JOINTS = ["waist", "shoulder", "elbow", "wrist"]
KP, KD = [60, 200, 100, 4], [8, 16, 6, 0.15]


def state(message):
    places = [message.name.index(name) for name in JOINTS]
    return [message.position[i] for i in places], [message.velocity[i] for i in places]


def waiting(subscription):
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        yield taken[0]


def observe(node, topic):
    """Answers each line of input with all that has come since the one before.

    It spares the processor an executor.
    """
    topics = {"/joint_states": JointState, topic: Float64MultiArray, "/pdl/flags": UInt32}
    inboxes = [
        node.create_subscription(kind, name, lambda _: None, 2000) for name, kind in topics.items()
    ]
    for _ in sys.stdin:
        messages, commands, flags = (list(waiting(inbox)) for inbox in inboxes)
        states = list(map(state, messages))
        q, dq = ([each[half] for each in states] for half in range(2))
        commands, flags = [list(m.data[::-1]) for m in commands], [m.data for m in flags]
        print(json.dumps([q, dq, commands, flags]), flush=True)


def drive(node, command, pose):
    """Answers each state with a command that reaches for `pose` and swings the waist."""
    publisher = node.create_publisher(Float64MultiArray, "/pdl/commands", 1)

    def answer(message):
        q, dq = state(message)
        t = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        target = [0.4 * math.sin(3 * t), *pose[1:]]
        errors = [wanted - actual for wanted, actual in zip(target, q, strict=True)]
        values = {
            "position": target,
            "velocity": [4 * error for error in errors],
            "torque": [p * e - d * v for p, e, d, v in zip(KP, errors, KD, dq, strict=True)],
        }
        publisher.publish(Float64MultiArray(data=values[command][::-1]))

    node.create_subscription(JointState, "/joint_states", answer, 1)


def ignore(node, topic):
    """A forward controller that is not active, and tells nothing of itself."""
    node.create_subscription(Float64MultiArray, topic, lambda _: None, 1)


def camera(node, frame, x):
    """A wall of points, as a depth camera pads them, with a NaN among them."""
    publisher = node.create_publisher(PointCloud2, "/pdl/points/camera", 1)
    wall = [(x, y / 40, z / 40) for y in range(-20, 21) for z in range(-20, 41)] + [(math.nan,) * 3]
    fields = [PointField(name=n, offset=4 * k, datatype=7, count=1) for k, n in enumerate("xyz")]
    message = PointCloud2(height=1, width=len(wall), fields=fields, point_step=16)
    message.header.frame_id, message.row_step = frame, 16 * len(wall)
    message.data = b"".join(struct.pack("<3f4x", *point) for point in wall)
    node.create_timer(0.1, lambda: publisher.publish(message))


def repeat(node, topic, values):
    publisher = node.create_publisher(Float64MultiArray, topic, 1)
    node.create_timer(0.02, lambda: publisher.publish(Float64MultiArray(data=values)))


if __name__ == "__main__":
    rclpy.init()
    # The filter takes no node whose name begins so for the forward controller.
    peer = rclpy.create_node("inactive" if sys.argv[1] == "ignore" else f"pdl_{sys.argv[1]}")
    globals()[sys.argv[1]](peer, *map(json.loads, sys.argv[2:]))
    rclpy.spin(peer)
