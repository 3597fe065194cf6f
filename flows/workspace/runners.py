"""Find every runner that may be moving a robot for this workspace, and ask them all at once."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from flows.workspace.root import PARAMS, SPOOL, home
from pdl.exceptions import InputError, PdlError
from pdl.storage.text import read_yaml
from rt_runner.service.client import connect
from rt_runner.service.directory import Entry, live_runners
from rt_runner.wire.record import ENDED, Record

_ANSWER_SECONDS = 5


class Target(NamedTuple):
    """A runner, and the client's keys for it."""

    address: str
    keys: Path | None


class Answer(NamedTuple):
    """What one runner said."""

    target: Target
    state: str
    record: Record | None

    @property
    def active(self) -> bool:
        """Whether an experiment holds that runner."""
        return self.record is not None and self.record["phase"] not in ENDED


def nearest_workspace() -> Path | None:
    """The root of the workspace at or above the working folder, if there is one."""
    folders = (Path.cwd(), *Path.cwd().parents)
    return next((home(folder) for folder in folders if (folder / PARAMS).is_file()), None)


def _configured(root: Path) -> tuple[str | None, Path | None]:
    """`runner.address` and `runner.keys`. A broken params.yaml must not get in a stop's way."""
    with contextlib.suppress(InputError, KeyError, TypeError, AttributeError):
        section = read_yaml(root / PARAMS)["runner"]
        address, keys = section.get("address"), section.get("keys")
        return str(address) if address else None, root / keys if keys else None
    return None, None


def find_runners(keys: Path | None, other_spool: Path) -> list[Target]:
    """Those that are listed in the workspace or in `other_spool`, and the one in params.yaml."""
    root = nearest_workspace() or Path.cwd()
    address, configured_keys = _configured(root)
    entries = [*live_runners(root / SPOOL), *live_runners(other_spool)]
    if address:
        entries.append(Entry(address, secured=bool(keys or configured_keys)))
    found: dict[str, Target] = {}
    for entry in sorted(entries, key=lambda entry: entry.keys is None):  # known keys come first
        own_keys = Path(entry.keys) if entry.keys else keys or configured_keys
        found.setdefault(entry.address, Target(entry.address, own_keys if entry.secured else None))
    return list(found.values())


def ask(target: Target, kind: str, identifier: str | None = None) -> Answer:
    """Send one runner one request."""
    with connect(target.address, target.keys, timeout=_ANSWER_SECONDS) as client:
        reply = client.request(kind, id=identifier)[0]
    return Answer(target, reply["state"], reply["experiment"])


def ask_all(targets: list[Target], kind: str) -> tuple[list[Answer], dict[Target, PdlError]]:
    """The answers and the failures. A silent runner delays no other's request."""
    with ThreadPoolExecutor(len(targets)) as pool:
        calls = {target: pool.submit(ask, target, kind) for target in targets}
    answers, failures = [], {}
    for target, call in calls.items():
        try:
            answers.append(call.result())
        except PdlError as error:
            failures[target] = error
    return answers, failures
