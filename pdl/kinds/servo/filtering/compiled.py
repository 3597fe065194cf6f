"""The compiled governor: the servos' model, the barriers and the QP in one C call."""

import numpy as np

from pdl.arrays import Array
from pdl.filtering.base import Predictions
from pdl.filtering.design import Design
from pdl.filtering.kernel.call import KernelFilter
from pdl.filtering.kernel.geometry import Geometry
from pdl.filtering.kernel.layout import Layout, aligned
from pdl.filtering.kernel.source import assemble, c_files, constants_of
from pdl.filtering.kernel.tree import Tree, fill, tree_sizes
from pdl.filtering.tuning import MAX_BOUND
from pdl.kinds.servo.filtering import structs, tuning
from pdl.kinds.servo.filtering.approach import DIFFERENCES, NOISE_GAIN
from pdl.kinds.servo.filtering.base import ServoFilter
from pdl.systems.base import System

_OWN_FILES = ("track.c", "approach.c", "following.c", "motion.c", "path.c", "tick.c")


def _source(system: System, layout: Layout) -> str:
    constants = constants_of(tuning, "SERVO_") | {"BRAKING": 1}
    constants |= {"SERVO_DIFFERENCES": DIFFERENCES, "SERVO_NOISE_GAIN": NOISE_GAIN}
    return assemble(system, layout, constants, c_files(__package__, _OWN_FILES))


class CompiledGovernor(ServoFilter, KernelFilter):
    """Robots with as many joints share one compilation, unless they have barriers of their own."""

    name = "compiled"

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system, inputs = self.system, self.shapes[0][0] + self.shapes[2][0]
        sizes = tree_sizes(system.model) | {"POINTS": tuning.SAMPLES, "NIN": inputs}
        self._layout = Layout(structs.GOVERNOR, sizes)
        self._load(_source(system, self._layout), self._layout)
        tree = Tree(system.model)
        tree.pack(self.state["tree"])
        self._pack_servos(tree)
        self._pack_barriers(tree)
        self.reset()

    def _pack_servos(self, tree: Tree) -> None:
        state = self.state
        for name, values in self.response._asdict().items():
            fill(state["response"][name], values)
        order, turned = tree.order, np.array(tree.turned[1:])[tree.order]
        weights = self.sag_weights[np.abs(tree.ratios).argmax(axis=1)][:, order]
        weights *= tree.supports[1:][order].T[..., None]
        weights[..., 1:] = np.einsum("jbm,bmn->jbn", weights[..., 1:], turned)
        fill(state["sag"], weights.transpose(0, 2, 1))
        for record, timed in zip(state["laws"], (False, True), strict=True):
            mode = self.mode(timed)
            for name, values in mode.law._asdict().items():
                fill(record[name], values)
            record["settling"], record["seconds"] = mode.settling, mode.seconds
        state["acceleration"] = 1
        for name in ("untimed_lead", "top_speed", "acceleration", "stall_lead"):
            fill(state[name], getattr(self, name))
        for name, values in zip(("lower", "upper"), self.system.input_range, strict=True):
            fill(state[name], values)
        for name in ("remembered", "lag", "period", "by_position", "learned", "adapts"):
            state[name] = getattr(self, name)
        state["observer_seconds"], state["catching_up"] = self.observer_seconds, self.catching_up
        state["restart_seconds"], state["patience"] = self.restart_seconds, self.patience
        state["alpha"], state["enabled"] = self.settings["alpha"], self.settings["enabled"]
        self._point("speeds", aligned(self.remembered * tree.width))

    def _pack_barriers(self, tree: Tree) -> None:
        system, state = self.system, self.state
        self._geometry = Geometry(system, tree, self._layout)
        self._geometry.pack(state["geometry"])
        self.h = self.extended = np.zeros(self.count)
        self._point("h", self.h)
        self._point("margins", self.margin)
        self._point("waiting", np.zeros(2 * self.count))
        self._point("depths", np.zeros(2 * self.count))
        self._point("degrees", np.array(system.barrier_degrees(), dtype=np.int64))
        self._point("generated_rows", np.array(self._geometry.generated_rows, dtype=np.int64))
        state["row_count"] = self.count
        state["reach"] = MAX_BOUND * np.linalg.norm(self.top_speed)
        self._make_room()

    def _make_room(self) -> None:
        most = tuning.SAMPLES * self._geometry.places
        self._point("constraints", self._layout.zeros("pdl_constraint", most))

    def take_up_scene(self, regrasped: bool) -> None:
        self._geometry.update(self.state["geometry"], regrasped)
        if regrasped:
            self._make_room()
            self._pointed_to["waiting"][self.count :] = np.inf

    @property
    def unexplained(self) -> Array:
        return self.state["motion"]["track"]["offset"][: self.system.model.nq].copy()

    def reset(self, u: Array | None = None) -> None:
        self.state["motion"] = 0
        fill(self.state["last"], self.resting_command if u is None else u)
        fill(self.state["trust"], self.trust_in(u))

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        found = Predictions(*map(np.zeros_like, self._empty_predictions(len(states))))
        self._describe_many(states, contexts, [found.h])
        return found._replace(extended=found.h)
