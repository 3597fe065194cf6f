"""A workspace: params.yaml and dvc.yaml in a git and DVC repository."""

import contextlib
import fcntl
import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from pdl.exceptions import InputError, PdlError
from pdl.storage.files import write_text

PARAMS = Path("params.yaml")
RESOLVED = Path("pipeline/settings.json")
"""Every setting, with the defaults filled in. DVC's stages watch it."""
STATE = Path(".pdl")
"""What belongs to this machine and not to git: tracking, Prefect's database and the spool."""
SPOOL = STATE / "spool"
_DVC_COPIES = Path(".dvc/tmp/exps")

_GITIGNORE = """\
/.pdl/
/.venv/
/dvc_plots/
.partial-*
__pycache__/
request.json
report/
# Results are committed, whatever an enclosing repository ignores.
!/runs/
!/sweeps/
!/campaigns/
!/imports/
!/pipeline/
"""
_DVC_CONFIG = """\
[core]
    analytics = false
    check_update = false
[hydra]
    enabled = true
    config_module = flows.versioning.overrides
"""
_HEADING = "# Other settings take their defaults. docs/reference/settings.md lists them all.\n"


def enter() -> None:
    """Work from the root of the nearest workspace at or above the current folder."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / PARAMS).is_file():
            return os.chdir(folder)
    raise InputError("params.yaml: not found here or above. Make a workspace with `pdl init DIR`.")


def from_root(path: Path) -> Path:
    """A path that a user typed, still valid after `enter`. Paths in summaries are from the root."""
    return path.resolve() if path.exists() else path


def git(folder: Path, *arguments: str, check: bool = True) -> bool:
    """Run git, and say whether it succeeded."""
    if shutil.which("git") is None:
        raise PdlError("git is not installed, and DVC needs it. Install git.")
    done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True)
    if check and done.returncode:
        raise PdlError(f"git {arguments[0]} failed in {folder}: {done.stderr.strip()}")
    return done.returncode == 0


def ensure_repository(folder: Path = Path()) -> bool:
    """Add whichever of git and DVC is missing. This commits nothing, and needs no identity.

    An enclosing git repository serves, unless it ignores the folder. Returns whether one was made.
    """
    inside = git(folder, "rev-parse", "--git-dir", check=False)
    if made := not inside or git(folder, "check-ignore", "-q", "params.yaml", check=False):
        made = not (folder / ".git").exists()
        git(folder, "init", "-q")
    files = {
        ".dvc/config": _DVC_CONFIG,
        ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
        ".dvcignore": "/.pdl\n/.venv\n.partial-*\n",
        ".gitignore": _GITIGNORE,
    }
    for name, text in files.items():
        if not (folder / name).exists():
            write_text(folder / name, text)
    return made


def require_versionable(results: Path) -> None:
    """DVC refuses to write a pointer that git ignores. Say so before there is data to version."""
    if git(Path(), "check-ignore", "-q", str(results / "any" / "log.parquet.dvc"), check=False):
        raise InputError(
            f".gitignore: git ignores {results}/, where DVC keeps its pointers to the results. "
            f"Add the line `!/{results}/` at the end of the workspace's .gitignore."
        )


def home(here: Path | None = None) -> Path:
    """The workspace's root, even from the copy in which `dvc exp run --temp` or `--queue` works."""
    here = here or Path.cwd()
    copies = [folder for folder in here.parents if folder.parts[-3:] == _DVC_COPIES.parts]
    return copies[-1].parents[2] if copies else here


def make_state() -> Path:
    """The workspace's private folder, as an absolute path."""
    state = (home() / STATE).resolve()
    if not (state / ".gitignore").exists():
        write_text(state / ".gitignore", "*\n")
    return state


def create(folder: Path, params_text: str, pipeline_text: str) -> bool:
    """Make a workspace, and say whether it got a git repository of its own.

    A new repository gets one commit, which `dvc exp run` needs. A user's own gets none.
    """
    if folder.is_file():
        raise InputError(f"{folder}: is a file. Name a folder.")
    for name in ("params.yaml", "dvc.yaml"):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name}: exists, and is left as it is. Choose another folder."
            )
    write_text(folder / PARAMS, _HEADING + params_text)
    write_text(folder / "dvc.yaml", pipeline_text)
    if fresh := ensure_repository(folder):
        git(folder, "add", "params.yaml", "dvc.yaml", ".dvc", ".dvcignore", ".gitignore")
        commit = ("commit", "-q", "-m", "Create the pdl workspace")
        if not git(folder, *commit, check=False):
            git(folder, "-c", "user.name=pdl", "-c", "user.email=", *commit, check=False)
    return fresh


class Busy(PdlError):
    """Another job holds the workspace."""


@contextlib.contextmanager
def exclusive(name: str = "job", wait: bool = False) -> Iterator[None]:
    """Hold a lock of the workspace. The system releases it if this process dies."""
    with (make_state() / f"{name}.lock").open("a+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:
            lock.seek(0)
            raise Busy(
                f"another pdl {name} (process {lock.read() or '?'}) is running in this workspace. "
                "Wait for it, or use another workspace."
            ) from None
        lock.truncate(0)
        lock.write(str(os.getpid()))
        lock.flush()
        yield
