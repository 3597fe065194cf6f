from pathlib import Path

import numpy as np
import pytest
from helpers import settings
from hostile import BARRIERS, WEAK, fenced, knowing
from scipy.stats import binom

from flows.stress.gate import stress_objections
from flows.stress.plants import draw_plant
from flows.stress.tally import rate_bound, tally, worst
from flows.stress.trials import Rig
from flows.workspace.runs import Episode
from pdl import Controller, InputError
from pdl.data.tables import read_header, read_table
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import stack
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant

QUICK = {"filter.rate": 200.0, "stress.seconds": 1.0}
OFF = {"filter.enabled": False}


def rig(changes=None):
    params = fenced(QUICK | (changes or {}))
    return Rig(params, Controller.from_params(params))


@pytest.mark.parametrize(("failures", "trials"), [(0, 1000), (3, 200), (19, 20)])
def test_the_bound_is_the_rate_that_gives_so_few_failures_one_time_in_twenty(failures, trials):
    assert binom.cdf(failures, trials, rate_bound(failures, trials)) == pytest.approx(0.05)
    assert rate_bound(trials, trials) == 1


def test_a_braking_filter_holds_and_no_filter_does_not():
    held, off = rig(WEAK), rig(WEAK | OFF)
    figures = tally(held.verdicts(range(8)), held.controller.system)
    assert (figures["held"], figures["max_violation_m"]) == (8, 0) and figures["closest_m"] < 0.005
    figures = tally(verdicts := off.verdicts(range(4)), off.controller.system)
    assert figures["failed_trials"] == [0, 1, 2, 3] and figures["max_violation_m"] > 0.05
    assert worst(verdicts).depth == max(verdict.depth for verdict in verdicts)


def test_passing_a_urdf_limit_fails_a_trial_that_crossed_no_barrier():
    verdict = rig({"barriers": [BARRIERS[0] | {"point": [5.0, 0, 0]}]}).attempt(0).verdict
    assert verdict.depth < 0 and not verdict.held and "passed its URDF limit" in verdict.fault


def test_seed_and_number_decide_a_trial_whatever_ran_before():
    first = rig().verdicts(range(3))
    assert rig().attempt(2).verdict == first[2] != rig({"seed": 1}).attempt(2).verdict


def test_plants_fill_the_stated_ranges():
    ranges = {"stress.mass": 0.1, "stress.payload": 2.0, "stress.delay": 0.003}
    params = fenced(ranges | {"plant.coulomb_friction": 1.0, "plant.link_mass_scale": {"hand": 2}})
    system, random = Controller.from_params(params).system, np.random.default_rng(0)
    plants = [draw_plant(params.plant, params.stress, system, random) for _ in range(300)]
    drawn = np.array(
        [
            [p.link_mass_scale["hand"], p.payload["hand"], p.coulomb_friction, p.motor_gain[1]]
            for p in plants
        ]
    )
    wanted = [[1.8, 0, 0.8, 0.98], [2.2, 2, 1.2, 1.02]]
    np.testing.assert_allclose([drawn.min(axis=0), drawn.max(axis=0)], wanted, atol=0.015)
    assert 0.0029 < max(plant.delay for plant in plants) <= 0.003


def test_a_log_replays_on_the_plant_in_its_header():
    tried, path = rig({"plant.velocity_noise": 0.01}), Path("log.parquet")
    tried.save_log(tried.attempt(1), path)
    log, header, system = read_table(path), read_header(path), tried.controller.system
    setup = PlantSetup(system, header["task"], PlantParams(**header["plant"]), 0, 1 / 200)
    (plant := build_plant(setup)).reset()
    for u, truth in zip(
        stack(log, system.columns("u")), stack(log, plant.truth_names), strict=True
    ):
        np.testing.assert_array_equal(plant.read().truth, truth)
        plant.apply(u)


def test_a_real_robot_is_simulated_by_what_its_controller_has_learned():
    worn = {"plant.payload": {"tool": 1.0}, "plant.viscous_friction": 0.4, "plant.motor_gain": 0.9}
    exact = {"stress.mass": 0.0, "stress.motor_gain": 0.0, "stress.seconds": 0.3}
    simulated = fenced(QUICK | exact | worn | {"plant.delay": 0.005})
    controller = knowing(simulated, lag=np.array([0.0051]))
    real = Rig(fenced(QUICK | exact | {"plant.backend": "bridge"}), controller)
    assert "learned model" in real.twin.origin
    found, wanted = (r.attempt(0).recording.truth for r in (real, Rig(simulated, controller)))
    np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_the_gate_objects_only_to_a_controller_that_fails():
    def objections(changes):
        params = fenced(QUICK | changes)
        return stress_objections(params, Controller.from_params(params), Episode(Path(), 1))

    assert objections(OFF) == objections({"stress.gate": 2}) == []
    assert "failed 2 of 2 hostile trials" in objections(OFF | {"stress.gate": 2})[0]
    assert read_header(Path("stress-worst.parquet"))["metrics"]["max_violation_m"] > 0.05


def test_what_cannot_be_stressed_is_refused():
    with pytest.raises(InputError, match="fixed-base"):
        Rig(settings(), Controller.from_params(settings()))
    with pytest.raises(InputError, match=r"stress\.gate"):
        settings(changes={"stress.gate": 5})
    with pytest.raises(InputError, match="has the joints"):
        Rig(fenced({"robot.actuated": ["waist"]}), Controller.from_params(fenced()))
    with pytest.raises(InputError, match="no trial can start"):
        walled_in = fenced({"barriers": [BARRIERS[0] | {"point": [-5.0, 0, 0]}]})
        Rig(fenced(), Controller.from_params(walled_in)).attempt(0)
