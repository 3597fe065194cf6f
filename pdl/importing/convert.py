"""Turn the files of one recording into a log."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from pdl.data.dataset import add_gravity
from pdl.data.strategy import Datasets
from pdl.data.tables import write_table
from pdl.dynamics.angles import TURN
from pdl.exceptions import InputError
from pdl.importing.bag_commands import check_kind
from pdl.importing.cleaning import Cleaner
from pdl.importing.columns import FileSpec
from pdl.importing.faults import stray_times
from pdl.importing.joining import join_by_row, join_by_time
from pdl.importing.mapping import Plan
from pdl.importing.readers import read_frames, with_episodes
from pdl.importing.spool import Frames, Session
from pdl.importing.unstack import unstack
from pdl.settings.sections.dataset import DatasetParams
from pdl.storage.files import md5
from pdl.systems.base import System


def _start(frame: pd.DataFrame) -> float:
    """The first timestamp that is not an outlier."""
    t = frame["t"].to_numpy()
    return float(t[stray_times(t).argmin()])


def _scaled(path: Path, spec: FileSpec, session: Session) -> Frames:
    """One file's columns in SI units, before the gear and the offsets."""
    origin, rows = 0.0 if session.joined else None, 0
    spec = with_episodes(path, spec)
    for frame in (unstack if spec.stacked else read_frames)(path, spec, session):
        if "t" in frame:
            if not (finite := np.isfinite(frame["t"].to_numpy())).all():
                raise InputError(
                    f"{path}: column `t`, data row {rows + finite.argmin() + 1}: is not finite. "
                    "Delete that row."
                )
            # Before scaling, which would round away the last digits of a long count.
            origin = _start(frame) if origin is None else origin
            frame = frame.assign(t=frame["t"] - origin)
        rows += len(frame)
        frame = frame * [spec.columns[name].factor for name in frame.columns]
        yield frame.assign(t=frame["t"] + spec.columns["t"].offset) if "t" in frame else frame


def _joined(paths: Sequence[Path], plan: Plan, session: Session) -> Frames:
    """All the files' columns within `trim`, with time from the first sample."""
    frames = _scaled(paths[0], plan.specs[0], session)
    by_time = partial(join_by_time, held=session.held, turns=dict.fromkeys(session.angles, TURN))
    for path, spec in zip(paths[1:], plan.specs[1:], strict=True):
        join = by_time if "t" in spec.columns else join_by_row
        frames = join(frames, _scaled(path, spec, session), path, session.warnings)
    origin, rows = None, 0
    start, stop = plan.mapping.trim or (None, None)
    for frame in frames:
        if plan.mapping.rate:
            frame = frame.assign(t=(rows + np.arange(len(frame))) / plan.mapping.rate)
        origin = _start(frame) if origin is None else origin
        rows, t = rows + len(frame), frame["t"] - origin
        if len(frame := frame.assign(t=t)[t.between(start or -np.inf, stop or np.inf, "left")]):
            yield frame


def _at_joints(frame: pd.DataFrame, plan: Plan, system: System, source: object) -> pd.DataFrame:
    """A log's columns from the motors': q = R⁻¹ θ and u = Rᵀ τ, then offsets, then the layout."""
    columns = {name: frame[name].to_numpy() for name in frame.columns}
    if plan.gear is not None:
        inverse = np.linalg.inv(plan.gear)
        on_commands = Datasets.of(system.kind).through_gears(plan.gear)
        for group, matrix in (("q", inverse), ("dq", inverse), ("u", on_commands)):
            names = [f"{group}_{joint}" for joint in system.model.actuated]
            motors = [columns.pop(name, None) for name in names]
            for name, row in zip(names, matrix, strict=True):
                terms = [(ratio, motor) for ratio, motor in zip(row, motors, strict=True) if ratio]
                if all(motor is not None for _, motor in terms):  # else it is left to be derived
                    columns[name] = sum(ratio * motor for ratio, motor in terms)
    columns = {name: values + plan.offsets.get(name, 0) for name, values in columns.items()}
    if plan.mapping.layout:
        try:
            columns = system.log_layouts[plan.mapping.layout].convert(columns)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    frame = pd.DataFrame({"step": 0.0, **columns})
    if plan.mapping.includes_gravity == system.compensates_gravity:
        # The file has what the robot adds itself, or lacks what this robot must be sent.
        return add_gravity(frame, system, -1 if system.compensates_gravity else 1)
    return frame


def _with_kind_checked(frames: Frames, system: System, session: Session, source: str) -> Frames:
    """The frames, of which the first is checked if its commands came from a bag's topic."""
    for index, frame in enumerate(frames):
        if index == 0 and session.commands_topic:
            check_kind(frame, system, session.commands_topic, source)
        yield frame


def _mapping_warnings(plan: Plan, system: System, session: Session) -> list[str]:
    """Warn of a setting that has no effect, and of one that is needed but missing."""
    warnings, clocks = [], [spec.columns["t"] for spec in plan.specs if "t" in spec.columns]
    if len(clocks) == 1 and clocks[0].offset:
        warnings.append(
            "the `offset` of `t` has no effect, as there is no other clock. To shift some columns "
            "against the rest, list the file twice under `files`"
        )
    unsaid = plan.mapping.includes_gravity is None
    if session.measured_efforts and system.compensates_gravity and unsaid:
        warnings.append(
            "`u` is the bag's measured effort, and was taken to leave gravity out as this robot's "
            "commands do; set `includes_gravity` in the mapping, or `commands`"
        )
    return warnings


def _hashes(paths: Sequence[Path]) -> str:
    """The MD5 of each file, and of each file in a bag's folder."""
    files = (
        file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])
    )
    return " ".join(md5(file) for file in files if file.is_file())


def import_log(
    paths: Sequence[Path], plan: Plan, system: System, target: Path, params: DatasetParams
) -> None:
    """Write the log `target` from a recording's files, which are only read."""
    source = " + ".join(map(str, dict.fromkeys(paths)))
    cleaner = Cleaner(system, params, source)
    target.parent.mkdir(parents=True, exist_ok=True)
    # Behind a gear, a motor may really turn by more than half a turn in a sample.
    angles = list(compress(system.columns("q"), system.continuous)) if plan.gear is None else []
    with ExitStack() as resources, np.errstate(over="ignore", invalid="ignore"):
        inputs, held = system.columns("u"), Datasets.of(system.kind).setpoint_columns(system)
        session = Session(
            target.parent, resources, len(paths) > 1, system.command, inputs, angles, held
        )
        frames = (_at_joints(f, plan, system, source) for f in _joined(paths, plan, session))
        # The header comes first in the log, and what it has to say is known only at the end.
        rows = session.spool(cleaner.columns)
        for frame in cleaner.clean(_with_kind_checked(frames, system, session, source)):
            rows.append(frame)
        warnings = session.warnings + _mapping_warnings(plan, system, session) + cleaner.warnings()
        header = {
            "table": "log",
            "imported": " + ".join(path.name for path in dict.fromkeys(paths)),
            "source_md5": _hashes(paths),
            "mapping": plan.mapping.model_dump(exclude_defaults=True),
            "warnings": warnings,
            "excused_s": cleaner.excused,
        }
        write_table(target, (frame.astype({"step": int}) for frame in rows.frames()), header)
