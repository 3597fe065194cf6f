"""A motion, and one episode of learning, in this process: no runner, tracking or versioning."""

from collections.abc import Mapping
from typing import Any

from flows.stress.simulate import Recording, Scene, simulate
from pdl.controller import Controller
from pdl.filtering.select import build_filter
from pdl.library import fit
from pdl.settings.params import Params
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant


def simulate_task(
    params: Params,
    controller: Controller,
    task: Mapping[str, Any] | None = None,
    scene: Scene | None = None,
) -> Recording:
    """Run a task, by default that of `params`, on their simulated fixed-base plant."""
    system = controller.system
    task = task or system.task(params)
    nominal = system.nominal(task)
    plant = build_plant(PlantSetup(system, task, params.plant, params.seed, 1 / params.filter.rate))
    tick = build_filter(controller)
    return simulate(
        plant, tick, lambda t, x: nominal(t, *x.reshape(2, -1)), task["duration"], scene
    )


def after_one_episode(params: Params) -> Controller:
    """The controller that is learned from one run of the motion in `params`."""
    plain = Controller.from_params(params)
    log = simulate_task(params, plain)
    learner, dataset = params.learner.model_dump(), params.dataset.model_dump()
    return fit(plain, log.t, log.x, log.u, context=log.context, learner=learner, dataset=dataset)
