"""Contact that is meant: a robot presses its fingers on a guarded table, in MuJoCo.

It prints the force that arrives with and without the filter, and what a log with such presses does
to the next fit. The robots are those of examples/09_pick.py.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.ndimage import uniform_filter1d

import pdl
from benchmarks.tasks.pick import after_one_episode, random_job
from examples.pick.cell import Cell
from examples.pick.robots import ROBOTS
from examples.pick.script import Script, swings
from flows.console import print_table
from pdl.arrays import Array
from pdl.kinds.servo.stretches import stored_model

FORCES = {"panda": (10, 40, 100), "panda-torque": (10, 40, 100), "so101": (2, 5)}
"""N."""
RISE, HOLD = 0.5, 1.5
"""s over which the force grows or fades, and for which it is kept."""
TOUCHING, CLEAR = 0.008, 0.1
"""m above the table at which the script's point between the fingers is aimed."""
_ASIDE = (-0.9, 0.9)
_GAP, _USUAL_SPEED = 0.2, 0.5
"""s between two motions of a log, and the rad/s at which a servo's margin is read."""


def press(cell: Cell, force: float, seed: int) -> Iterator[Array]:
    """Targets that put the fingertips on the table, lean on it, and lift them again."""
    script = Script(cell, random_job(cell.robot, seed), seed)
    cell.data.joint("cube").qpos[:2] = _ASIDE
    down = [
        tick.target
        for tick in script.move("touch", np.r_[script.job.start, TOUCHING], False, False)
    ]
    yield from down
    jacobian = np.zeros((3, cell.model.nv))
    mujoco.mj_jac(cell.model, cell.data, jacobian, None, script.fingers(cell.hand), cell.hand.id)
    lean = -force * jacobian[2, : cell.joints] / cell.stiffness
    times = np.arange(0, 2 * RISE + HOLD, cell.period)
    for share in np.interp(times, [0, RISE, RISE + HOLD, 2 * RISE + HOLD], [0, 1, 1, 0]):
        yield down[-1] + share * lean
    yield from (
        tick.target for tick in script.move("leave", np.r_[script.job.start, CLEAR], False, False)
    )


def on_table(cell: Cell) -> float:
    """N with which the robot bears on the table."""
    table, wrench, total = cell.model.geom("table").id, np.zeros(6), 0.0
    cube = cell.model.geom("cube").id
    for index, contact in enumerate(cell.data.contact):
        if table in contact.geom and cube not in contact.geom:
            mujoco.mj_contactForce(cell.model, cell.data, index, wrench)
            total += wrench[0]
    return total


class Row(NamedTuple):
    t: float
    x: Array
    u: Array
    force: float


def run(cell: Cell, targets: Iterator[Array], controller: pdl.Controller | None) -> list[Row]:
    log: list[Row] = []
    for target in targets:
        x = cell.read()
        u = cell.command(target, x)
        if controller:
            if not log:
                controller.reset(cell.last_command)
            u = controller.filter(x, u, t=cell.t)
        log.append(Row(cell.t, x, u, on_table(cell)))
        cell.step(u)
    return log


def held_force(cell: Cell, force: float, seed: int, controller: pdl.Controller | None) -> float:
    """The mean N over the hardest second of a press."""
    forces = [row.force for row in run(cell, press(cell, force, seed), controller)]
    return float(uniform_filter1d(forces, round(1 / cell.period)).max())


def fitted(plain: pdl.Controller, logs: list[list[Row]]) -> pdl.Controller:
    starts = np.cumsum([0] + [log[-1].t + _GAP for log in logs])
    rows = [(start + r.t, r.x, r.u) for start, log in zip(starts, logs, strict=False) for r in log]
    return pdl.fit(plain, *zip(*rows, strict=True))


def margin(controller: pdl.Controller) -> float:
    """The widest joint's: in N m at rest, or in mrad at a usual speed."""
    if "torque_error" in controller.arrays:
        return float(controller.arrays["torque_error"][0].max())
    response, _ = stored_model(controller)
    return 1000 * float(np.max(response.error_at_rest + _USUAL_SPEED * response.error_per_speed))


def margins(cell: Cell, force: float, seed: int, seconds: float = 20) -> tuple[float, float]:
    """From free motion alone, and with two presses after it."""
    plain = pdl.make_controller(cell.robot.settings)
    free = run(cell, swings(cell, seconds, seed), plain)
    presses = [run(cell, press(cell, force, seed + each), plain) for each in (0, 1)]
    return margin(fitted(plain, [free])), margin(fitted(plain, [free, *presses]))


if __name__ == "__main__":
    seed, table = int(sys.argv[1]) if sys.argv[1:] else 100, []
    warnings.simplefilter("ignore", RuntimeWarning)
    for name, forces in FORCES.items():
        learned = after_one_episode(cell := Cell(ROBOTS[name]), seed)
        for force in forces:
            arrived = [held_force(cell, force, seed, each) for each in (None, learned)]
            table.append([name, *(f"{v:.1f}" for v in (*arrived, *margins(cell, force, seed)))])
    print_table(["robot", "N unfiltered", "N filtered", "margin", "margin with presses"], table)
