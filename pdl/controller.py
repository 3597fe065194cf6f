"""A controller, and its form on disk: a folder of JSON and arrays that loads with NumPy alone."""

from __future__ import annotations

import hashlib
import io
import json
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.exceptions import InfeasibleWarning, InputError, NonFiniteError
from pdl.filtering.flags import Flag
from pdl.storage.files import atomic, check_version, read_json
from pdl.systems.kind import CommandKind, kind_of
from pdl.systems.remarks import left_out

if TYPE_CHECKING:
    from pdl.estimators.base import Estimator
    from pdl.filtering.base import SafetyFilter
    from pdl.filtering.design import Document
    from pdl.filtering.strategy import Filtering
    from pdl.settings.params import Params
    from pdl.systems.base import System

FORMAT_VERSION = 4
_SYSTEM_SINCE_3 = {"shapes", "command", "compensates_gravity"}
_BARRIERS_SINCE_4 = {"cylinder", "mesh", "points", "speed"}
_BARRIER_KEYS_SINCE_4 = {"clearance", "size", "except"}
_FILTER_SINCE_2 = {"braking", "adapt", "torque_rate"}
_ARRAYS_SINCE_2 = {"drive", "torque_error", "allowance_cap", "lag"}
MAX_ARRAY_BYTES = 64 * 1024 * 1024
_TROUBLE = int(Flag.NON_FINITE | Flag.INFEASIBLE)
"""A plain integer, as an operation on a `Flag` takes longer than a compiled tick."""


def _needs_version_4(system: Mapping[str, Any]) -> bool:
    """Whether a reader of version 3 would guard something other than is meant."""
    newer = any(
        _BARRIER_KEYS_SINCE_4 & barrier.keys() or barrier.get("kind") in _BARRIERS_SINCE_4
        for barrier in system.get("barriers", ())
    )
    return (
        newer or "fine_shapes" in system or "locked" in system or "<mimic" in system.get("urdf", "")
    )


def _versioned(document: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The document, marked with the oldest format that holds it.

    Unchanged settings then keep their checksum, by which stored logs name their controller.
    """
    newer = _ARRAYS_SINCE_2 & arrays.keys() or _FILTER_SINCE_2 & document["filter"].keys()
    version = 3 if _SYSTEM_SINCE_3 & document["system"].keys() else 2 if newer else 1
    return {**document, "format_version": 4 if _needs_version_4(document["system"]) else version}


class Controller:
    """A safety filter with all that it needs: model, barriers, gains and what it has learned."""

    def __init__(self, document: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        content = {key: value for key, value in document.items() if key != "checksum"}
        self.document = cast("Document", content)
        self.arrays: dict[str, Array] = {
            name: np.ascontiguousarray(arrays[name], dtype="<f8") for name in sorted(arrays)
        }
        self._has_warned = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy builds its model again, and goes on with the motion from where this one is."""
        motion = {"_tick": self._tick} if "_tick" in vars(self) else None
        scene = self.system.scene.snapshot() if "system" in vars(self) else None
        return _copied, (self.document, self.arrays, scene), motion

    @classmethod
    def from_params(cls, params: Params) -> Controller:
        """The unlearned CBF-QP that `params` describes."""
        from pdl.filtering.strategy import Filtering
        from pdl.systems.base import system_for

        system = system_for(params)
        document = {
            "system": system.description,
            "filter": Filtering.of(system.kind).record(params.filter, system),
            "estimator": {"kind": "none"},
            "data": [],
        }
        return cls(_versioned(document, {}), {})

    def with_estimator(
        self, estimator: Mapping[str, Any], arrays: Mapping[str, Array], data: list[str]
    ) -> Controller:
        """This controller with another estimator, fitted to the datasets hashed in `data`."""
        document = {**self.document, "estimator": dict(estimator), "data": data}
        other = Controller(_versioned(document, arrays), arrays)
        if "system" in self.__dict__:  # building it again would parse the URDF again
            other.system = self.system
        return other

    @cached_property
    def unlearned(self) -> Controller:
        """The same filter with no estimator."""
        return self.with_estimator({"kind": "none"}, {}, [])

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the document and the arrays."""
        digest = hashlib.sha256(json.dumps(self.document, sort_keys=True).encode())
        for name, array in self.arrays.items():
            digest.update(f"{name}{list(array.shape)}".encode() + array.tobytes())
        return digest.hexdigest()

    def to_bytes(self) -> tuple[bytes, bytes]:
        """The contents of `controller.json` and `arrays.npz`."""
        archive = io.BytesIO()
        np.savez(archive, allow_pickle=False, **self.arrays)
        document = {**self.document, "checksum": self.checksum}
        return json.dumps(document, indent=1, allow_nan=False).encode(), archive.getvalue()

    @classmethod
    def from_bytes(cls, document: bytes, archive: bytes, source: object) -> Controller:
        """Read `to_bytes`'s output, checking its version and checksum."""
        try:
            content = json.loads(document)
            check_version(content, FORMAT_VERSION, source)
            with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
                if sum(item.file_size for item in stored.zip.infolist()) > MAX_ARRAY_BYTES:
                    raise ValueError("its arrays are over 64 MiB")
                controller = cls(content, dict(stored))
        except (
            *(ValueError, TypeError, AttributeError, OSError, EOFError, RecursionError),
            *(MemoryError, NotImplementedError, zipfile.BadZipFile, zlib.error),
        ) as error:
            raise InputError(f"{source}: damaged controller ({error}). Restore it.") from None
        if controller.checksum != content.get("checksum"):
            raise InputError(
                f"{source}: checksum does not match: the controller was edited or damaged. "
                "Restore it, or change params.yaml and learn a new one."
            )
        return controller

    def save(self, folder: str | Path) -> None:
        """Write the controller's folder, atomically. Only a controller is ever overwritten."""
        folder = Path(folder)
        ours = {"controller.json", "arrays.npz"}
        if folder.is_file() or {file.name for file in folder.glob("*")} - ours:
            raise InputError(f"{folder}: holds other files. Choose a new folder.")
        document, archive = self.to_bytes()
        with atomic(folder) as scratch:
            scratch.mkdir()
            (scratch / "controller.json").write_bytes(document)
            (scratch / "arrays.npz").write_bytes(archive)

    @cached_property
    def system(self) -> System:
        """The model, barriers and limits."""
        from pdl.systems.base import build_system

        return build_system(self.document["system"])

    @cached_property
    def _filtering(self) -> Filtering:
        from pdl.filtering.strategy import Filtering

        return Filtering.of(self.system.kind)

    @cached_property
    def _tick(self) -> SafetyFilter:
        from pdl.filtering.select import build_filter

        tick = build_filter(self)
        self._warn_of_hazards()
        return tick

    @cached_property
    def hazards(self) -> list[str]:
        """Why a torque filter may fail to hold this robot, a sentence each with the fix."""
        return self._filtering.hazards(self)

    def _warn_of_hazards(self) -> None:
        if not self._has_warned and self.hazards:
            warnings.warn(f"the filter may fail. {' '.join(self.hazards)}", RuntimeWarning, 3)
        self._has_warned = True

    @cached_property
    def estimator(self) -> Estimator:
        """The learned model, in NumPy."""
        from pdl.estimators.base import build_estimator

        return build_estimator(self.document["estimator"]["kind"], self.system.model, self.arrays)

    @property
    def screening(self) -> list[str]:
        """Why this controller may not move a real robot. Empty unless it failed screening."""
        return list(self.document["estimator"].get("screening", ()))

    @property
    def left_out(self) -> list[str]:
        """What the barriers do not guard, a sentence each."""
        return left_out(self.document["system"])

    @staticmethod
    def _values(call: str, joints: list[str], **given: ArrayLike) -> list[Array]:
        found = []
        for name, value in given.items():
            found.append(array := np.asarray(value, dtype=float))
            if array.shape != (len(joints),):
                raise InputError(
                    f"{call}: {name} has shape {array.shape}. Give one value for each of {joints}."
                )
            if not np.isfinite(array).all():
                raise NonFiniteError(f"{call}: {name} holds a NaN or an infinity.")
        return found

    def mass_matrix(self, q: ArrayLike) -> Array:
        """D(q) of the learned model, rotors included."""
        pose = self._values("mass_matrix", self.system.model.joints, q=q)
        return self.estimator.model.mass_matrix(*pose)

    def inverse_dynamics(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """The command, for each motor, that the learned model expects to give this motion.

        It is a torque, a position or a velocity, as the robot takes, and ignores a servo's delay.
        The paper's learner corrects barriers and not the model, so it gives the URDF's torque.
        """
        motion = self._values("inverse_dynamics", self.system.model.joints, q=q, dq=dq, ddq=ddq)
        return self._filtering.inverse_dynamics(self, motion)

    @property
    def flags(self) -> Flag:
        """What happened in the latest call of `filter`."""
        return Flag(self._tick.flags)

    @property
    def h(self) -> Array:
        """The barriers' values in the latest call of `filter`."""
        return self._tick.h.copy()

    @property
    def h_names(self) -> list[str]:
        """What each entry of `h` guards."""
        return [row.name for row in self.system.barrier_rows]

    def reset(self, u: ArrayLike | None = None) -> None:
        """Forget the motion that calls of `filter` with `t` have followed.

        `u` is the command that the robot last got. The next motion then goes on from it, with no
        step. Without it, the robot is taken to be holding itself where it is.
        """
        if u is not None:
            (u,) = self._values("reset", self.system.model.actuated, u=np.array(u, dtype=float))
        self._tick.reset(u)

    def set_points(self, name: str, xyz: ArrayLike) -> None:
        """Replace the cloud of the `points` barrier with this name. Another thread may call this.

        `xyz` is N × 3, in metres in the robot's base frame, with N up to two million. Points that
        are not finite are dropped, and so are the robot's own, as `filter` last saw it. A motion
        whose cloud is not replaced within the barrier's `timeout` is stopped until it is.
        """
        self.system.scene.set_points(name, xyz)

    def attach(self, name: str, link: str, spheres: ArrayLike) -> None:
        """Guard an object that `link` has taken hold of, from the next call of `filter` on.

        `spheres` are rows of x, y, z and radius in the link's frame. Every barrier that guards the
        link then guards them too. Where they begin past one, as on a table, they may stay or
        leave, and go no deeper.
        """
        self.system.scene.attach(name, link, spheres)

    def detach(self, name: str) -> None:
        """Stop guarding an object that `attach` named."""
        self.system.scene.detach(name)

    def filter(
        self, x: ArrayLike, u_nominal: ArrayLike, context: ArrayLike = (), *, t: float | None = None
    ) -> Array:
        """The safe input nearest to `u_nominal` at the state x = [q, q̇].

        Without `t` this is a pure function. With `t` in seconds, successive calls are one motion,
        in which each returned input is taken to have been applied until the next call. The filter
        may then adapt, predict across the robot's lag and limit the torque's rate. A time earlier
        than the last begins a new motion.

        Inputs are torques, positions or velocities, as `robot.command` says. `context` has the
        position and the velocity of each named obstacle, or the biped's next stone.

        In a motion, wrapped angles of continuous joints are unwrapped. Any other impossible jump
        of the state warns, sets `Flag.STOP` and holds the robot until `reset`.

        If no input is safe, this sets `Flag.INFEASIBLE` and warns. It then returns the
        least-violating one, which brakes if every joint has a motor. A NaN or an infinity raises
        `NonFiniteError`. The first call may compile, so make it before the robot moves. One
        controller serves one thread.
        """
        tick = self._tick
        u = tick.checked(x, u_nominal, context, t)
        if tick.flags & _TROUBLE:
            if tick.flags & Flag.NON_FINITE:
                raise NonFiniteError("filter: met a NaN or an infinity. Stop the robot.")
            warnings.warn("no safe input; using the least-violating one", InfeasibleWarning, 2)
        return u


def _copied(document: Mapping[str, Any], arrays: Mapping[str, Array], scene: Any) -> Controller:
    controller = Controller(document, arrays)
    if scene is not None:
        controller.system.scene.restore(scene)
    return controller


def _warn_of_gaps(controller: Controller, source: str | Path) -> None:
    if gaps := controller.left_out:
        warnings.warn(f"{source}: not all is guarded. {' '.join(gaps)}", RuntimeWarning, 3)


def make_controller(params_file: str | Path = "params.yaml") -> Controller:
    """The unlearned filter that a params.yaml describes. Its paths open from the working folder.

    It warns of what the barriers leave out, and of any `Controller.hazards`.
    """
    from pdl.systems.loading import load_params

    controller = Controller.from_params(load_params(Path(params_file)))
    _warn_of_gaps(controller, params_file)
    controller._warn_of_hazards()
    return controller


def load_controller(folder: str | Path) -> Controller:
    """Read a controller's folder, checking its version and checksum.

    It warns if the controller failed screening, and of what its barriers leave out.
    """
    folder = Path(folder)
    read_json(folder / "controller.json")
    try:
        document, archive = ((folder / n).read_bytes() for n in ("controller.json", "arrays.npz"))
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Restore the controller.") from None
    controller = Controller.from_bytes(document, archive, folder)
    if controller.screening:
        causes = "; ".join(controller.screening)
        message = f"{folder} failed screening, and must not move a robot: {causes}"
        warnings.warn(message, RuntimeWarning, 2)
    _warn_of_gaps(controller, folder)
    return controller


def stored_kind(folder: str | Path) -> CommandKind:
    """The kind of command of a controller's folder."""
    return kind_of(read_json(Path(folder) / "controller.json")["system"])
