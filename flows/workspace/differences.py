"""Whether today's settings would still build a stored controller, leaving aside what it learned."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.settings.params import Params

_OF_THE_ROBOT = {"system", "urdf", "actuated", "rotor_inertia", "command"}
"""Parts of a description whose change means another robot, of which old logs tell nothing."""
_DERIVED = {"period", "left_out", "locked", "fine_shapes"}
"""They follow from `filter.rate`, and from the URDF, the shapes and the barriers."""


def _keys(value: Any, path: str = "") -> Iterator[str]:
    """Every key's path, and its bare name: a description holds `robot.x` as plain `x`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (key, _joined(path, key))
            yield from _keys(item, _joined(path, key))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _keys(item, f"{path}[{index}]")


def _joined(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


class _Comparison:
    """Finds where two documents differ. A setting added since is no difference at its default."""

    def __init__(self, params: Params) -> None:
        sections = {name.split(".")[0] for name in ("filter", *params.controller_sections)}
        self._settings = set(_keys(params.model_dump(include=sections)))
        self._changed = set(_keys(params.model_dump(include=sections, exclude_defaults=True)))

    def _at_default(self, key: str, value: Any) -> bool:
        return key not in self._changed and (key in self._settings or value in (None, [], {}))

    def paths(self, stored: Any, today: Any, path: str = "") -> Iterator[str]:
        if isinstance(stored, dict) and isinstance(today, dict):
            if stored.get("kind", today.get("kind")) != today.get("kind"):
                yield path
                return
            for key in {**stored, **today}:
                inner = _joined(path, key)
                if key in stored:
                    yield from self.paths(stored[key], today.get(key), inner)
                elif not self._at_default(inner, today[key]):
                    yield inner
        elif _are_sections(stored) and _are_sections(today) and len(stored) == len(today):
            for index, pair in enumerate(zip(stored, today, strict=True)):
                yield from self.paths(pair[0], pair[1], f"{path}[{index}]")
        elif stored != today:
            yield path


def _are_sections(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _same_model(stored: Controller, today: Controller) -> bool:
    """Two URDF texts can be one robot: comments, colours and layout do not count."""
    try:
        old, new = stored.system.model, today.system.model
    except InputError:  # such as a plug-in's file that has gone
        return False
    return bool(old.pinocchio == new.pinocchio) and np.array_equal(old.parameters, new.parameters)


def _design(controller: Controller) -> Mapping[str, Any]:
    """As JSON gives it back, so that a tuple equals a list."""
    document = controller.document
    design = {key: value for key, value in document["system"].items() if key not in _DERIVED}
    if "pairs" in design:  # how near they may come also follows from the poses that were admitted
        design["pairs"] = [pair["links"] for pair in design["pairs"]]
    return json.loads(json.dumps({**design, "filter": document["filter"]}))


def differences(controller: Controller, params: Params) -> list[str]:
    """Where the controller's barriers, robot and gains differ, such as `barriers[0].point`."""
    today = Controller.from_params(params)
    found = list(_Comparison(params).paths(_design(controller), _design(today)))
    if "system" in found:
        return ["system"]
    if "urdf" in found and _same_model(controller, today):
        found.remove("urdf")
    return found


def same_robot(found: list[str]) -> bool:
    """Whether logs from before these differences still describe the robot."""
    return _OF_THE_ROBOT.isdisjoint(found)
