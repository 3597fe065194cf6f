import contextlib
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import wait_for

from flows.forks import ForkServer, Job

JOBS = """
import atexit, os, signal, subprocess, sys, time
SEEN = []

def report():
    SEEN.append(sys.argv[1])
    atexit.register(print, "at exit")
    print(SEEN, os.environ["WORD"], os.getcwd(), repr(sys.stdin.read()))

def refuse(): sys.exit("refused")
def two(): sys.exit(2)
def fail(): raise ValueError("a bug")
def crash(): os.kill(os.getpid(), signal.SIGSEGV)

def linger():
    subprocess.Popen(["sleep", "600"])
    open("started", "w").close()
    time.sleep(600)
"""
LINGER = """
import os
from flows.forks import ForkServer, Job
ForkServer().run(Job("jobs", "linger", ["jobs"], os.getcwd(), dict(os.environ)), 2)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs one of JOBS, and gives its status and output."""
    (tmp_path / "jobs.py").write_text(JOBS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    fork_server = ForkServer()

    def run_job(function, *arguments):
        preload = ["jobs", "not_installed"]
        job = Job("jobs", function, ["jobs", *arguments], str(tmp_path), {"WORD": "é"}, preload)
        with Path("output").open("wb") as output:
            return fork_server.run(job, output.fileno()), Path("output").read_text()

    return run_job


def test_each_job_starts_clean_with_its_own_surroundings(run, tmp_path):
    for word in ("first", "second"):
        assert run("report", word) == (0, f"['{word}'] é {tmp_path} ''\nat exit\n")


def test_a_job_ends_as_a_program_would_and_takes_no_other_with_it(run):
    assert run("crash") == (-signal.SIGSEGV, "")
    assert run("refuse") == (1, "refused\n") and run("two") == (2, "")
    status, output = run("fail")
    assert status == 1 and output.endswith("ValueError: a bug\n")


def test_a_server_that_died_is_replaced(run):
    before = set(psutil.Process().children())
    run("two")
    (server,) = set(psutil.Process().children()) - before
    server.kill()
    wait_for(lambda: server.status() == psutil.STATUS_ZOMBIE)
    assert run("two") == (2, "")


def test_nothing_outlives_a_killed_caller(run, tmp_path):
    def gone(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    (folder := tmp_path / "work").mkdir()
    with subprocess.Popen([sys.executable, "-c", LINGER], cwd=folder) as caller:
        try:
            wait_for((folder / "started").exists, 60)
            family = psutil.Process(caller.pid).children(recursive=True)
        finally:
            caller.kill()
    assert len(family) == 4  # the server, the supervisor, the job and its child
    wait_for(lambda: all(map(gone, family)), 30)
