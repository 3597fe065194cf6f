"""What a runner says of an experiment: in its replies, in its spool and in a log's header."""

from typing import Any, Literal, Required, TypedDict

from pdl.exceptions import PdlError

MAX_ERROR_CHARACTERS = 2000  # a record must fit a reply's header
Phase = Literal["preparing", "waiting", "ready", "running", "finished", "refused"]
ENDED = ("finished", "refused")


class Record(TypedDict, total=False):
    """It travels as JSON, and gains keys as the experiment goes on."""

    id: Required[str]
    phase: Phase
    """preparing → waiting (real plants) → ready → running → finished; or refused, before that."""
    step: int

    # Once prepared.
    columns: list[str]
    task: dict[str, Any]
    controller: str
    """Its checksum."""
    simulated: bool
    lockstep: bool
    """Whether time passed only as the loop ticked."""
    tick: str
    notices: list[str]

    # Once ended.
    outcome: str
    stop_reason: str | None
    detail: str | None
    ticks: int
    missed: int
    code: Literal["bad_input", "failed"]
    """Why it was refused."""
    error: str
    released: bool
    settings: dict[str, Any]
    """What was asked of the runner. The flow adds it to the log's header."""


def explain(error: BaseException) -> str:
    """An exception as a record's `error`."""
    text = str(error) if isinstance(error, PdlError) else f"{type(error).__name__}: {error}"
    return text.encode(errors="backslashreplace").decode()[:MAX_ERROR_CHARACTERS]
