"""What the tables of a fit say of where each value came from."""

import numpy as np
import pytest
from helpers import settings
from logged import fitted, turntable

from pdl import Controller
from pdl.kinds.servo.scoring.strategy import ServoScoring
from pdl.kinds.servo.scoring.tables import servo_tables
from pdl.kinds.torque.scoring.strategy import TorqueScoring
from pdl.kinds.torque.scoring.tables import identified_tables

fit_notes = ServoScoring().fit_notes


@pytest.mark.parametrize(
    ("value", "sd", "label"),
    [
        (2.8, 0.9, "data, roughly"),
        (0.03, 0.02, "data, roughly"),
        (0.1, 0.5, "mostly URDF"),
        (2.8, 0.1, "data"),
    ],
)
def test_an_inertia_is_put_down_to_the_urdf_only_if_it_is_near_the_urdfs(value, sd, label):
    joint = {
        name: {"value": value, "sd": sd, "urdf": 0.09}
        for name in ("inertia", "mass", "rotor", "viscous", "coulomb")
    }
    joint |= {"joint": "lift", "determined": sd < 0.15 * value}
    ((_, headings, (row,)),) = identified_tables({"kind": "structured", "identified": [joint]})
    assert row[headings.index("from")] == label


def test_a_servo_is_not_put_down_to_other_joints_when_none_moved():
    still = np.zeros(200)
    learned, _ = fitted(turntable("position"), np.arange(200) / 50, still, still)
    estimator = learned.document["estimator"]
    ((_, headings, (row,)),) = servo_tables(estimator, {}, "")
    assert row[headings.index("from")] == "not learned"
    assert "other servos" not in " ".join(fit_notes(estimator, {}))


def test_a_fit_that_predicts_worse_than_no_fit_is_noted():
    report = {"position_rmse": 0.02, "perfect_position_rmse": 0.01}
    assert "worse than perfect tracking" in " ".join(fit_notes({"kind": "servo"}, report))
    assert fit_notes({"kind": "servo"}, report | {"position_rmse": 0.005}) == []


def test_the_prediction_error_is_told_before_and_after_learning():
    model = Controller.from_params(settings("arm")).system.model
    servo, torque = ServoScoring().learning_text, TorqueScoring().learning_text
    said = servo(model, {"position_rmse": 0.001, "perfect_position_rmse": 0.022})
    assert "prediction error on held-out data was 22 mrad before learning and is 1 mrad" in said
    assert "2 N m before" in torque(model, {"torque_rmse": 0.5, "urdf_torque_rmse": 2.0})
    assert "3 before learning and is 1 " in torque(model, {"held_out_mae": 1, "nominal_mae": 3})
    assert servo(model, {"training_steps": 1}) is None
