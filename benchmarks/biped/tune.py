"""The searches behind the biped's defaults, on generated courses that no result is reported on."""

import argparse
from collections.abc import Callable
from pathlib import Path

from benchmarks.biped.lean import (
    LEARNERS,
    TUNING_SEED,
    Changes,
    Lab,
    cell,
    courses,
    lab,
    settings,
    show,
    spread,
)
from flows.studies.compare import true_model_controller
from pdl.controller import Controller

WHOLE_STEP = [-1.0, 2.0]
FACTORS = (0.5, 2.0)


def _learn(study: Lab, count: int, variants: dict[str, Changes]) -> None:
    cases = courses("paper-sim", TUNING_SEED, count)
    for name, changes in variants.items():
        show(name, [study.learn(settings("paper-sim", changes, case)) for case in cases])


def printed(study: Lab, count: int) -> None:
    """Which data Algorithm 1 is fitted to."""
    plain = {"learner.damping": 0.0, "learner.context_input": False, "learner.input_noise": 0.0}
    variants = {
        "three steps in four, whole": {"learner.kind": "pdl", **plain},
        "every step, whole": {**LEARNERS["as printed"], "learner.phase_window": WHOLE_STEP},
        "every step, 0.5 < τ < 1": LEARNERS["as printed"],
    }
    _learn(study, count, variants)


def damping(study: Lab, count: int) -> None:
    """`learner.damping`."""
    variants = {
        f"damping {value}": {**LEARNERS["damped"], "learner.damping": value}
        for value in (0.35, 0.65, 0.8)
    }
    _learn(study, count, variants)


def friction(study: Lab, count: int) -> None:
    """How much friction makes `paper-hardware` miss by 7 cm. No learner takes part."""
    cases = courses("paper-hardware", TUNING_SEED, count)
    for coulomb in (3.0, 12.0, 17.0):
        changes = {"plant.coulomb_friction": coulomb}
        walks = [study.walk(settings("paper-hardware", changes, case)) for case in cases]
        print(f"{coulomb} N m: {spread(walks)} | {' '.join(map(cell, walks))}", flush=True)


def gains(study: Lab, count: int) -> None:
    """Each of the controller's gains halved and doubled, for a filter that has the true model."""
    preset, variants = settings("paper-sim"), dict[str, Changes](default={})
    usual = preset.model_dump() | {"filter": Controller.from_params(preset).document["filter"]}
    for key in ("gait.kp", "gait.kd", "filter.alpha", "filter.alpha_e", "barrier.m"):
        section, name = key.split(".")
        value = usual[section][name]
        for factor in FACTORS:
            scaled = [factor * v for v in value] if isinstance(value, list) else factor * value
            variants[f"{key} × {factor}"] = {key: scaled}
    cases = courses("paper-sim", TUNING_SEED, count)
    for name, changes in variants.items():
        each = [settings("paper-sim", changes, case) for case in cases]
        walks = [study.walk(params, true_model_controller(params)) for params in each]
        effort = max(walk["rms_torque_nm"] for walk in walks)
        print(f"{name}: {spread(walks)}, most RMS torque {effort:.1f} N m", flush=True)


SEARCHES: dict[str, Callable[[Lab, int], None]] = {
    search.__name__: search for search in (printed, damping, friction, gains)
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("search", nargs="+", choices=list(SEARCHES))
parser.add_argument("--courses", type=int, default=4, help="how many")
parser.add_argument("--keep", type=Path, help="a folder in which to keep results, and to resume")
asked = parser.parse_args()

with lab(asked.keep) as study:
    for name in asked.search:
        SEARCHES[name](study, asked.courses)
