"""Asks ros2_control's `controller_manager` whether the forward controller is active.

An inactive controller is subscribed like an active one, so its topic does not tell.
"""

import math
from typing import Any

_ASK_SECONDS = {True: 0.05, False: 0.01, None: 0.05}
"""Between questions, by the last answer. A torque robot falls until its activation is known."""
_BELIEVED_SECONDS = 1.0
"""The manager does not answer while it switches controllers."""


def list_controllers_type() -> Any:
    """The service's type, or None where this ROS has no ros2_control."""
    try:
        from controller_manager_msgs.srv import ListControllers
    except ImportError:
        return None
    return ListControllers


class Manager:
    """It never waits: each `poll` takes an answer or asks a question."""

    def __init__(self, client: Any, controller: str) -> None:
        """`client` is of `list_controllers`, or None if that cannot be asked."""
        self._client, self._controller = client, controller
        self.active: bool | None = None
        """None while the manager does not say."""
        self._asked = self._answered = -math.inf
        self._awaited: int | None = None

    @property
    def reachable(self) -> bool:
        """Whether there is a manager to ask."""
        return self._client is not None and bool(self._client.service_is_ready())

    def assume(self, active: bool | None, now: float) -> None:
        """Take this for the answer, until the next."""
        self.active, self._answered = active, now

    def poll(self, now: float) -> None:
        """`now` is on the monotonic clock."""
        if self._awaited is not None:
            self._take_answer(now)
        if now - self._answered > _BELIEVED_SECONDS:
            self.active = None
        if self._awaited is None and now - self._asked >= _ASK_SECONDS[self.active]:
            self._asked = now
            if self.reachable:
                self._awaited = self._client.handle.send_request(self._client.srv_type.Request())

    def _take_answer(self, now: float) -> None:
        if now - self._asked > _BELIEVED_SECONDS:
            self._awaited = None
            return
        header, answer = self._client.handle.take_response(self._client.srv_type.Response)
        if answer is not None and header.request_id.sequence_number == self._awaited:
            states = {each.name: each.state == "active" for each in answer.controller}
            self.assume(states.get(self._controller), now)
            self._awaited = None
