import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, settings

from pdl import Controller, InputError, NonFiniteError, load_controller
from pdl.dynamics.drive import Drive
from pdl.filtering.select import build_filter
from pdl.kinds.torque.filtering.export import export_source


@pytest.fixture
def worn():
    """The arm with a drive and a torque error, and some states."""
    random, plain = np.random.default_rng(0), Controller.from_params(settings("arm"))
    arrays = {
        "parameters": plain.system.model.with_friction(0.3, 0.6).parameters,
        "drive": random.uniform(-0.2, 0.2, (len(Drive._fields), 4)),
        "torque_error": random.uniform(0, 0.2, (3, 4)),
        "allowance_cap": np.array([1.0]),
    }
    return plain.with_estimator({"kind": "structured"}, arrays, []), random.normal(size=(200, 8))


def test_both_ticks_agree_on_a_worn_drive_one_state_at_a_time_and_in_bulk(worn):
    controller, states = worn
    ticks = [build_filter(controller, name) for name in ("compiled", "reference")]
    compiled, reference = (tick.predict_many(states, np.zeros((200, 0))) for tick in ticks)
    for ours, theirs in zip(compiled, reference, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert 20 < (compiled.allowance == 1).sum() < 180
    for x in states:
        np.testing.assert_allclose(*(tick(x, 30 * x[:4], np.zeros(0)) for tick in ticks), atol=1e-5)


def test_inverse_dynamics_is_what_the_filter_predicts(worn):
    controller, states = worn
    model, tick = controller.system.model, build_filter(controller)
    for q, dq, ddq in zip(states[:20, :4], states[:20, 4:], 5 * states[20:, :4], strict=False):
        _, jacobian, curvature = model.point(model.frame_id("tool"), q, dq)
        tick.predict(np.r_[q, dq], np.zeros(0))
        rate = -(
            jacobian @ ddq + curvature + controller.document["filter"]["alpha_e"] * jacobian @ dq
        )[0]
        predicted = tick.offset + tick.gain @ controller.inverse_dynamics(q, dq, ddq)
        assert predicted[0] == pytest.approx(rate)
    with pytest.raises(InputError, match=r"dq has shape \(3,\)"):
        controller.inverse_dynamics(q, dq[:3], ddq)
    with pytest.raises(NonFiniteError):
        controller.mass_matrix(np.nan * q)


def test_a_controller_is_written_in_the_oldest_format_that_holds_it(worn):
    assert worn[0].document["format_version"] == 2
    assert worn[0].unlearned.document["format_version"] == 1


def test_failed_screening_is_said_on_loading_and_in_the_export(worn):
    worn[0].save("good")
    with warnings.catch_warnings(action="error"):
        assert load_controller("good").screening == []
    worn[0].with_estimator({"kind": "none", "screening": ["joint `wrist`: odd"]}, {}, []).save(
        "bad"
    )
    with pytest.warns(RuntimeWarning, match="bad failed screening.*`wrist`"):
        assert "FAILED SCREENING" in export_source(load_controller("bad"))


@pytest.mark.parametrize("name", ["wrist**//oops", "a*??//b", "a*\\/b/*"])
def test_names_stay_text_in_exported_c(name):
    text = (ROOT / "pdl/arm/arm.urdf").read_text()
    Path("odd.urdf").write_text(text.replace('name="wrist"', f'name="{name}"'))
    controller = Controller.from_params(settings("arm", {"robot.urdf": "odd.urdf"}))
    Path("odd.c").write_text(export_source(controller))
    subprocess.run(["cc", "-std=c99", "-Wcomment", "-Werror", "-fsyntax-only", "odd.c"], check=True)
