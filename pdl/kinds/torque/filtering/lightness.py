"""How light each joint can be, and the inertia that a braking filter adds where it is too light.

A filter cancels the friction that it has learned, and then sets the acceleration. If a joint's
viscous friction b outweighs the filter's own damping, 2α × its inertia, a fit that overrates b
leaves the joint with negative damping, and it runs away. The filter therefore plans as if each
joint had at least the inertia b / 2α. Its hardest stop then cancels no viscous friction at all.
"""

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.filtering.design import Design
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.systems.base import System

POSES = 200


def sample_poses(system: System) -> Array:
    """The same poses each time, spread over the joints' ranges or, if less, over one turn."""
    middle = np.clip(0, system.lower, system.upper)
    lower, upper = np.clip([middle - np.pi, middle + np.pi], system.lower, system.upper)
    return np.random.default_rng(0).uniform(lower, upper, (POSES, system.model.nq))


def least_inertia(model: Model, poses: Array) -> Array:
    """What each motor feels while the other joints give way, in its lightest pose."""
    inverses = np.linalg.inv([model.mass_matrix(q) for q in poses])
    return 1 / np.diagonal(inverses, axis1=1, axis2=2).max(axis=0)


def planning_arrays(controller: Design, gain: float) -> dict[str, Array]:
    """The arrays that a filter with this gain plans by: the controller's own, or a changed copy."""
    system, arrays = controller.system, controller.arrays
    if not controller.document["filter"].get("braking") or "parameters" not in arrays:
        return arrays
    model = learned_model(system.model, arrays)
    wanted = (model.theta.viscous + model.drive.coupled_viscous) / (2 * gain)
    lacking = np.maximum(wanted - least_inertia(model, sample_poses(system)), 0)
    if not lacking.any():
        return arrays
    return arrays | {"parameters": model.theta._replace(rotor=model.theta.rotor + lacking).flat()}
