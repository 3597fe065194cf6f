"""Why a torque filter cannot be relied on for a robot, found before anything moves."""

import math
from collections.abc import Iterator

import numpy as np

from pdl.arrays import Array, Mask
from pdl.dynamics.model import Model
from pdl.filtering.design import Design
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.kinds.torque.filtering import tuning
from pdl.kinds.torque.filtering.gains import can_brake, lagged_gain
from pdl.kinds.torque.filtering.lightness import least_inertia, sample_poses
from pdl.systems.base import System

USUAL_ERROR = 0.02
"""Of a motor's limit: an error in torque that any model may have."""
HEAVIEST_TRIED = 20
"""Poses that are too heavy, of which the barriers are asked whether they allow them."""
UNSTABLE_GAIN = 2.0
"""(α + α_e) × the period, beyond which a linear filter overcorrects by more each tick."""
_GIVE_ROTORS = "If its motor is geared, set robot.rotor_inertia (gear ratio² × the rotor's inertia)"


def _named(system: System, chosen: Mask) -> str:
    return ", ".join(np.array(system.model.joints)[chosen])


def _too_slow(model: Model, poses: Array, rate: float) -> Iterator[str]:
    """A torque is held for a period, in which gravity must not multiply an error by more than e."""
    springs = [model.gravity_gradient(q) for q in poses]
    falling = -np.linalg.solve([model.mass_matrix(q) for q in poses], springs)
    growth = math.sqrt(max(np.linalg.eigvals(falling).real.max(), 0))
    if growth > rate:
        yield (
            f"filter.rate is {rate:g} Hz, and this robot can topple between two torques. Run the "
            f"loop at {math.ceil(growth)} Hz or more, or command positions or velocities "
            "(robot.command)."
        )


def _too_light(system: System, model: Model, inertia: Array, rate: float) -> Iterator[str]:
    """The rates at which a usual error passes the speed limit, or friction acts, in one period."""
    by_error = USUAL_ERROR * system.torque_limit / (inertia * system.speed_limit)
    needed = np.maximum(by_error, model.theta.viscous / inertia)
    if (light := needed > rate).any():
        yield (
            f"{_named(system, light)}: too light for filter.rate {rate:g} Hz, at as little as "
            f"{inertia[light].min():.1g} kg m² or kg, so a small error in torque can pass the "
            f"speed limit. {_GIVE_ROTORS}. Otherwise run at {math.ceil(needed.max())} Hz or more, "
            "or command positions or velocities (robot.command)."
        )


def _doubtful_rotors(
    controller: Design, model: Model, poses: Array, inertia: Array, gain_per_rate: float
) -> Iterator[str]:
    """A joint that has under `gain_per_rate` of the inertia that is planned with is set shaking."""
    system, identified = controller.system, controller.document["estimator"].get("identified")
    if not identified:
        return
    given = model.with_parameters(model.theta._replace(rotor=system.model.theta.rotor).flat())
    unsure = np.array([not joint["determined"] for joint in identified])
    if (doubtful := unsure & (least_inertia(given, poses) < gain_per_rate * inertia)).any():
        yield (
            f"{_named(system, doubtful)}: nearly all the inertia is a rotor's that the data did "
            f"not determine, and without it the filter would shake the joint. {_GIVE_ROTORS}, and "
            "learn again from a motion that moves it briskly."
        )


def _allowed(system: System, q: Array) -> bool:
    state = q, np.zeros_like(q), system.resting_context
    return all(np.min(barrier.evaluate(*state)[0]) >= 0 for barrier in system.barriers)


def _too_heavy(system: System, model: Model, poses: Array) -> Iterator[str]:
    limit = model.actuation @ system.torque_limit
    shares = np.abs([model.gravity(q) for q in poses]) / limit
    worst = shares.max(axis=1)
    for index in np.argsort(-worst)[:HEAVIEST_TRIED]:
        if worst[index] > 1 - tuning.LEAST_SPARE and _allowed(system, poses[index]):
            yield (
                f"{system.model.joints[shares[index].argmax()]}: needs {worst[index]:.0%} of its "
                f"torque limit to hold the pose {poses[index].round(2).tolist()}, which the "
                "barriers allow, so the filter cannot stop the robot there. Lighten the load, keep "
                "it from such poses with a barrier, or correct robot.torque_limit."
            )
            return


def hazards(controller: Design) -> list[str]:
    """A sentence for each, with its fix. Poses are sampled, so a rare one can be missed."""
    system, settings = controller.system, controller.document["filter"]
    if not settings["enabled"] or not can_brake(system):
        return []
    if not all(np.isfinite(array).all() for array in controller.arrays.values()):
        return ["The controller holds non-finite numbers. Use another."]
    model, poses = learned_model(system.model, controller.arrays), sample_poses(system)
    rate, inertia = settings["rate"], least_inertia(model, poses)
    found = [*_too_slow(model, poses, rate), *_too_light(system, model, inertia, rate)]
    if settings.get("braking"):
        gain = lagged_gain(settings["alpha"], float(np.sum(controller.arrays.get("lag", 0.0))))
        found += _doubtful_rotors(controller, model, poses, inertia, gain / rate)
        found += _too_heavy(system, model, poses)
    elif (gains := settings["alpha"] + settings["alpha_e"]) > UNSTABLE_GAIN * rate:
        found.append(
            f"filter.alpha and filter.alpha_e add up to {gains:g}/s, which shakes a robot at "
            f"filter.rate {rate:g} Hz. Set both to null, or to at most {rate / 4:g}."
        )
    return found
