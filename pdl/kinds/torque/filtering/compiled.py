"""The compiled tick: dynamics, barriers, estimator and QP in one C call."""

import ctypes
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.filtering.base import Predictions
from pdl.filtering.design import Design
from pdl.filtering.kernel.call import KernelFilter
from pdl.filtering.kernel.geometry import Geometry
from pdl.filtering.kernel.tree import Tree, fill
from pdl.filtering.tuning import MAX_BOUND
from pdl.kinds.torque.estimators.allowance import TorqueError
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.kinds.torque.filtering import braking
from pdl.kinds.torque.filtering.base import TorqueFilter
from pdl.kinds.torque.filtering.gains import can_brake
from pdl.kinds.torque.filtering.lightness import planning_arrays
from pdl.kinds.torque.filtering.networks import pack_familiar, pack_networks
from pdl.kinds.torque.filtering.source import tick_layout, tick_source


def _described(name: str) -> Any:
    """An attribute that the kernel works out when it is first read after a call."""

    def read(tick: "CompiledFilter") -> Array:
        if not tick._is_described.value:
            tick._library.pdl_describe(tick._pointer)
        return tick._rows[name]

    return property(read)


class CompiledFilter(TorqueFilter, KernelFilter):
    """The robot, its barriers and what it has learned are data, so one compilation serves all."""

    name = "compiled"
    h, extended, offset, gain, allowance = map(
        _described, ("h", "extended", "offset", "gain", "allowance")
    )

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        self._layout = tick_layout(controller)
        self._load(tick_source(controller), self._layout)
        self._pack_robot(controller)
        self._pack_rows(controller)
        self._pack_settings()
        state = self.state
        self._novelty, self._added = state["novelty"], state["added"][: self.system.model.nu]
        self._is_described = ctypes.c_long.from_buffer(state["described"].data)

    def _pack_robot(self, controller: Design) -> None:
        system, state, arrays = self.system, self.state, controller.arrays
        tree = Tree(system.model)
        tree.pack(state["tree"])
        planning = planning_arrays(controller, self.braking_gain)
        tree.pack_model(state["model"], learned_model(system.model, planning))
        tree.pack_model(state["learned"], learned_model(system.model, arrays))
        fill(state["model"]["torque_error"], np.array(TorqueError.stored(arrays, system.model.nq)))
        pack_familiar(state["familiar"], arrays)
        if len(networks := pack_networks(controller)):
            structured = controller.document["estimator"]["kind"] == "structured"
            self._point("force_network" if structured else "row_networks", networks)
        self._geometry = Geometry(system, tree, self._layout)
        self._geometry.pack(state["geometry"])
        self._point(
            "base_force", np.column_stack([system.base_force_rows, system.base_force_bounds])
        )
        generated, home = list(self._geometry.generated_rows), system.home
        for guard in system.guards:
            rows = guard.evaluate(home, np.zeros_like(home), system.resting_context)[0]
            generated += [guard.relative_degree] * len(rows)
        self._point("generated_rows", np.array(generated, dtype=np.int64))

    def _pack_rows(self, controller: Design) -> None:
        state, degrees = self.state, np.array(self.system.barrier_degrees())
        self._rows = rows = self._layout.zeros("pdl_row", self.count)
        rows["degree"], rows["margin"], rows["caution"] = degrees, self.margin, self.caution
        rows["allowance_cap"] = controller.arrays.get("allowance_cap", np.inf)
        rows["standoff"] = self.standoff
        self._point("rows", rows)
        state["row_count"], state["most_standoff"] = self.count, self.standoff.max()
        state["most_margin"] = self.margin.max(initial=0)
        as_positions = self.caution * max(self.settings["alpha"], 1) ** (2 - degrees)
        state["most_caution"] = as_positions.max(initial=0)
        self._make_room()

    def _make_room(self) -> None:
        places = self._geometry.places
        most = braking.PLACES * places + 1 + len(self.system.side_bounds)
        self._point("constraints", self._layout.zeros("pdl_constraint", most))
        self._point("waits", self._layout.zeros("pdl_wait", 2 * places))

    def take_up_scene(self, regrasped: bool) -> None:
        self._geometry.update(self.state["geometry"], regrasped)
        self._is_described.value = 0
        if regrasped:
            self._make_room()
            self.state["motion"]["under_way"] = 0

    def _pack_settings(self) -> None:
        system, state, settings = self.system, self.state, self.settings
        motors = system.model.input_matrix
        state["driven"] = motors.argmax(axis=0)
        fill(state["limit"], motors @ system.torque_limit)
        fill(state["strength"], self.strength)
        if "torque_rate" in settings:
            state["limits_rate"] = True
            fill(state["torque_rate"], self.torque_rate)
        state["alpha"], state["alpha_e"] = settings["alpha"], settings["alpha_e"]
        state["enabled"], state["adapts"] = settings["enabled"], settings.get("adapt", False)
        state["stops"], state["compensates"] = can_brake(system), system.compensates_gravity
        state["lag"], state["period"] = self.lag, 1 / settings["rate"]
        state["braking_gain"], state["weighted"] = self.braking_gain, system.inertia_weighted
        state["reach"] = MAX_BOUND * np.linalg.norm(system.torque_limit)

    @property
    def novelty(self) -> float:
        return float(self._novelty)

    @property
    def unexplained(self) -> Array:
        return self.state["motion"]["estimate"][: self.system.model.nq].copy()

    def reset(self, u: Array | None = None) -> None:
        self.state["motion"] = 0
        if u is not None:
            fill(self.state["motion"]["sent"], self.system.model.input_matrix @ u)
            self.state["motion"]["knows_sent"] = True

    def compensate(self, added: Array) -> None:
        self._added[:] = added

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        self._describe_many(states, contexts, found := self._empty_predictions(len(states)))
        return found
