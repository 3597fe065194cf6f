"""From one long column for all the joints to a column for each."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from pdl.exceptions import InputError
from pdl.importing.columns import FileSpec
from pdl.importing.joining import join_by_row, join_by_time
from pdl.importing.readers import read_frames
from pdl.importing.spool import Frames, Session, Spool

_LABEL = "unstack"


def _stacked_name(target: str, spec: FileSpec) -> str:
    """`q` for `q_elbow`; a column that belongs to no joint keeps its name."""
    group, _, joint = target.partition("_")
    return group if joint in spec.stacked else target


def _by_joint(path: Path, spec: FileSpec, session: Session) -> list[Frames]:
    """Each joint's rows, under the stacked names."""
    columns = {_stacked_name(target, spec): column for target, column in spec.columns.items()}
    wanted = columns | ({_LABEL: spec.label} if spec.label else {})
    count, rows = len(spec.stacked), 0
    mixed = spec.label or spec.interleaved
    spools: list[Spool] = [session.spool(list(columns)) for _ in range(count if mixed else 1)]
    for frame in read_frames(path, replace(spec, columns=wanted), session):
        values = frame[list(columns)].to_numpy()
        for index, spool in enumerate(spools):
            if spec.label:
                spool.append(values[frame[_LABEL] == index])
            else:
                spool.append(values[(index - rows) % len(spools) :: len(spools)])
        rows += len(frame)
    if spec.label:
        for joint, spool in zip(spec.stacked, spools, strict=True):
            if not spool.rows:
                raise InputError(
                    f"{path}: column `{spec.label.place}` never names joint `{joint}`. Use the "
                    "URDF's names there, or `unstack: interleaved` if the joints take turns."
                )
        if ignored := rows - sum(spool.rows for spool in spools):
            session.warnings.append(
                f"{ignored} rows ignored: column `{spec.label.place}` names no joint of the robot"
            )
    elif rows % count:
        raise InputError(
            f"{path}: its {rows} rows do not unstack into {count} joints. "
            "Check that it is whole, and holds just the robot's joints."
        )
    if mixed:
        return [spool.frames() for spool in spools]
    return [spools[0].frames(n * rows // count, (n + 1) * rows // count) for n in range(count)]


def _renamed(frames: Frames, names: dict[str, str]) -> Frames:
    for frame in frames:
        yield pd.DataFrame({target: frame[name] for target, name in names.items()})


def unstack(path: Path, spec: FileSpec, session: Session) -> Frames:
    """The rows of a stacked file. Columns that belong to no joint are read with the first."""
    timed = spec.label is not None and "t" in spec.columns
    streams = list[Frames]()
    for joint, frames in zip(spec.stacked, _by_joint(path, spec, session), strict=True):
        names = {}
        for target in spec.columns:
            name = _stacked_name(target, spec)
            shared = name == target and (not streams or (timed and name == "t"))
            if shared or target == f"{name}_{joint}":
                names[target] = name
        streams.append(_renamed(frames, names))
    joined = streams[0]
    by_time = partial(join_by_time, held=session.held, turns=session.turns(spec))
    join = by_time if timed else join_by_row
    for joint, stream in zip(spec.stacked[1:], streams[1:], strict=True):
        joined = join(joined, stream, f"{path}, joint `{joint}`", session.warnings)
    return joined
