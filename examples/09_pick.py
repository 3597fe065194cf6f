"""Pick a cube behind the filter. While the robot carries it, the cube is guarded as a link is.

The Panda is simulated, with real contact. It needs `pip install example-robot-data`.
"""

import sys
from pathlib import Path

import numpy as np

import pdl

sys.path.append(str(Path(__file__).parent))
from pick.cell import Cell
from pick.robots import PANDA
from pick.script import Job, Script, swings

cell = Cell(PANDA)  # in place of a robot
plain, log = pdl.make_controller(PANDA.settings), []  # pick/panda.yaml: a table and a wall
for target in swings(cell, seconds=8):
    x = cell.read()
    u = plain.filter(x, target, t=cell.t)
    log.append((cell.t, x, u))
    cell.step(u)
controller = pdl.fit(plain, *zip(*log, strict=True))

for name, clearance in (("carried over the wall", 0.03), ("carried too low", -0.02)):
    job = Job(start=(0.5, -0.2), goal=(0.55, 0.2), clearance=clearance)
    script, attached = Script(cell, job), False
    controller.reset(cell.last_command)
    for target, closed, carrying in script:
        if carrying and not attached:
            controller.attach("cube", "panda_hand", cell.cube_spheres())
        if attached and not carrying:  # over its goal: attached, it would be kept off the table
            controller.detach("cube")
        attached = carrying
        u = controller.filter(cell.read(), target, t=cell.t)
        cell.step(u, closed)  # the gripper is commanded beside the filter

    miss = np.linalg.norm(cell.cube.xpos[:2] - job.goal)
    end = f"stopped {script.gave_up}" if script.gave_up else f"set down {1000 * miss:.0f} mm off"
    print(f"{name}: {end}, and {', '.join(cell.touched('wall')) or 'nothing'} touched the wall")
