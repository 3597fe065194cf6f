import sys

import pytest
from helpers import command

# In a process of its own, which starts no threads and so can fork. It loads DVC only once.
KILL_EVERYWHERE = """
import contextlib, itertools, os, subprocess, sys, warnings
from pathlib import Path
import dvc.repo.add
from flows.versioning.store import restore, version
from flows.workspace.root import ensure_repository
from flows.workspace.runs import Episode
from pdl.storage.files import md5, write_text

def die_at(moment):
    moments = itertools.count()
    def hook(event, arguments):
        writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writing or event in ("os.rename", "os.chmod")) and next(moments) == moment // 2:
            if writing and moment % 2 and isinstance(arguments[0], str):  # just after the open
                with contextlib.suppress(OSError):
                    os.open(arguments[0], arguments[2])
            os._exit(9)
    sys.addaudithook(hook)

warnings.filterwarnings("ignore", ".*use of fork")  # Python 3.12 counts libraries' idle threads
ensure_repository()
for moment in itertools.count(-1):
    episode = Episode(Path(f"runs/{moment}"), 0)
    write_text(episode.log, f"log {moment}")
    if moment >= 0:
        if not (child := os.fork()):
            die_at(moment)
            version([episode])
            os._exit(0)
        if not os.waitpid(child, 0)[1]:
            break
    version([episode])
    assert md5(episode.log) in Path(f"{episode.log}.dvc").read_text(), moment
    assert subprocess.call(["git", "check-ignore", "-q", episode.log]) == 0, moment
    restore({Path("restored"): md5(episode.log)})
    assert Path("restored").read_text() == f"log {moment}"
    os.unlink(f"{episode.log}.dvc")  # DVC would read every one of them again
print(moment)
"""


@pytest.mark.slow
def test_a_kill_at_any_write_inside_dvc_add_is_mended_by_the_next(tmp_path):
    assert int(command(tmp_path, sys.executable, "-c", KILL_EVERYWHERE).stdout) > 10
