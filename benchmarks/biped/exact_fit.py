"""Algorithm 1 with a perfect fit in place of the network: what the iteration alone would leave.

Episode j's estimate is the true δ under controller j − 1, worked out at each state that is met.
"""

import numpy as np

from benchmarks.biped.lean import settings
from flows.studies.compare import true_model_controller
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.kinds.torque.filtering.reference import ReferenceFilter
from rt_runner import PlantSetup
from rt_runner.plants.registry import build_plant

params = settings("paper-sim")
unlearned = Controller.from_params(params)
system, task = unlearned.system, unlearned.system.task(params)
nominal, true = ReferenceFilter(unlearned), ReferenceFilter(true_model_controller(params))


def command(episode: int, x: Array, wanted: Array, context: Array) -> Array:
    """The input of that episode's controller. An estimate δ̂ is a margin of −δ̂."""
    nominal.margin = np.zeros(nominal.count)
    u = nominal(x, wanted, context)
    true.predict(x, context)
    for _ in range(episode):
        nominal.margin = nominal.offset - true.offset + (nominal.gain - true.gain) @ u
        u = nominal(x, wanted, context)
    return u


for episode in range(params.episodes + 1):
    plant = build_plant(PlantSetup(system, task, params.plant, 0, 1 / params.filter.rate))
    plant.reset()
    tracker, feet = system.nominal(task), dict[int, float]()
    while True:
        reading = plant.read()
        feet.setdefault(reading.step, reading.truth[plant.truth_names.index("true_stance_x")])
        if reading.outcome:
            break
        x, wanted = np.concatenate([reading.q, reading.dq]), tracker(0, reading.q, reading.dq)
        plant.apply(command(episode, x, wanted, np.array(reading.context)))
    landings = np.array(list(feet.values())[1:])
    errors = landings - np.cumsum(task["spacings"])[: len(landings)]
    outside = max(0.0, np.abs(errors).max() - task["stone_width"] / 2)
    print(f"episode {episode}: {reading.outcome}, miss {100 * outside:.2f} cm", flush=True)
