"""Writes the files beside it. Run it with version 0.2.0 (2fb5a13) and its tests on the path."""

from pathlib import Path

import numpy as np
from hostile import ABOVE, BELOW, fenced, track

import pdl

HERE = Path(__file__).parent
params = fenced({"filter.rate": 200.0, "plant.payload": {"tool": 1.0}, "plant.delay": 0.005})
waypoints = [ABOVE, [1.0, -0.3, 0.8, 0.4], BELOW, [-1.0, -1.4, 1.7, -0.8], ABOVE]
log, _ = track(params, waypoints, 0.8)
learned = pdl.fit(pdl.Controller.from_params(params), log.t, log.x, log.u, dataset={"segment": 0.3})
learned.save(HERE / "controller")
log, _ = track(params, waypoints, 0.8, controller=learned)
follow = learned.system.nominal({"waypoints": waypoints, "seconds": 0.8})
nominal = [follow(t, *x.reshape(2, -1)) for t, x in zip(log.t, log.x, strict=True)]
pure = [learned.filter(*call) for call in zip(log.x, nominal, strict=True)]
np.savez_compressed(HERE / "torques.npz", t=log.t, x=log.x, nominal=nominal, pure=pure, timed=log.u)
