"""Both ticks agree on every kind of obstacle, a speed limit, mimic joints and a held object."""

import numpy as np
import pytest
from fixtures import BRACKET, CYLINDER, TURNED_BOX
from spheres import CHAIN, made_up, pressing_calls

from pdl import Controller, Flag
from pdl.filtering.select import build_filter
from pdl.filtering.strategy import Filtering
from pdl.settings.sections.filter import FilterParams
from pdl.systems.base import build_system

ROOM = {"center": [0, 0, 0], "rpy": [0.2, 0.3, 0.4], "keep": "inside"}
SCENES = {
    "solids": [TURNED_BOX | {"name": "crate"}, CYLINDER | {"name": "can"}],
    "rooms": [
        ROOM | {"kind": "box", "size": [1.6, 1.5, 1.4]},
        ROOM | {"kind": "cylinder", "radius": 0.7, "length": 1.5},
    ],
    "mesh": [BRACKET | {"center": [-0.35, -0.35, 0.1]}],
    "cloud": [{"kind": "points", "name": "camera", "radius": 0.005, "timeout": 1e3}],
    "mimics": [TURNED_BOX, {"kind": "speed", "limit": 1.5}],
    "speed": [{"kind": "speed", "limit": 0.6}],
}
MIMICS = [(2, 5, -1.5), (3, 1, 0.05), (7, 5, 0.7)]
"""One comes before its leader, one slides as its leader turns, and two share a leader."""


def controller_in(scene, command):
    controller = made_up(
        CHAIN,
        0,
        SCENES[scene],
        MIMICS * (scene == "mimics"),
        **({"alpha": 30.0} if command == "linear" else {}),
    )
    if command in ("position", "velocity"):
        description = controller.document["system"] | {"command": command, "period": 0.01}
        system, settings = build_system(description), FilterParams(rate=100.0, acceleration=10.0)
        record = Filtering.of(system.kind).record(settings, system)
        document = {"system": description, "filter": record, "estimator": {"kind": "servo"}}
        sag = np.random.default_rng(0).normal(0, 1e-3, (system.model.nq, len(CHAIN), 4))
        response = np.outer([1, 0.03, 0, 0.01, 0, 0, 1e-3, 2e-3], np.ones(system.model.nq))
        controller = Controller(document, {"sag": sag, "response": response})
    if scene == "cloud":
        corner = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 1500, 3))
        corner[0, :, 0], corner[1, :, 1] = 0.3, 0.3
        controller.system.scene.clouds["camera"].replace(corner.reshape(-1, 3), [])
    return controller


@pytest.mark.parametrize("command", ["braking", "linear", "position", "velocity"])
@pytest.mark.parametrize("scene", SCENES)
def test_the_compiled_tick_is_the_reference(scene, command):
    controller, random = controller_in(scene, command), np.random.default_rng(1)
    ticks = [build_filter(controller, name)._filter for name in ("compiled", "reference")]
    changed, rows = 0, controller.system.row_slices[0]
    for regrasp in (False, True):
        if regrasp:
            controller.attach("bar", "link7", [[0.03 * k, 0, 0.05, 0.02] for k in range(9)])
            [tick.take_up_scene(True) for tick in ticks]
        calls = pressing_calls(controller, 4 if scene in ("mesh", "cloud") else 12, random, rows)
        for x, u, context in calls:
            if command in ("position", "velocity"):
                u = (command == "position") * x[: len(u)] + random.normal(size=len(u))
            compiled, reference = (tick(x, u, context).copy() for tick in ticks)
            np.testing.assert_allclose(compiled, reference, atol=1e-4)
            np.testing.assert_allclose(ticks[0].h, ticks[1].h, atol=1e-8)
            assert ticks[0].flags == ticks[1].flags
            changed += bool(ticks[0].flags & Flag.ACTIVE)
    assert changed >= 3
