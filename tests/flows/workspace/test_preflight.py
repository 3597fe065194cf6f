import pytest
from helpers import settings
from robots import TABLE

from flows.workspace.preflight import check
from pdl import InputError


def test_another_robots_settings_are_refused_together_before_shapes_are_fitted(monkeypatch):
    monkeypatch.setattr("pdl.arm.system.describe_geometry", lambda *_: pytest.fail("fitted"))
    leftovers = {"motion.waypoints": [[0, 0], [1, 1]], "plant.payload": {"flange": 1.0}}
    with pytest.raises(InputError, match=r"waypoints\[0\]: has 2 values.*\n.*no link `flange`"):
        check(settings("arm", {"barriers": [TABLE], **leftovers}))
