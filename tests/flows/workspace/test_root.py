import os
import sys
from pathlib import Path

import pytest
from helpers import command, make_workspace, pdl

from flows.versioning.store import version
from flows.workspace import root
from flows.workspace.runs import Episode
from pdl import InputError


def untracked(folder):
    return command(folder, "git", "ls-files", "--others", "--exclude-standard").stdout.split()


@pytest.mark.slow
def test_init_uses_an_enclosing_repository_even_one_that_ignores_runs(tmp_path, monkeypatch):
    command(tmp_path, "git", "init", "-q")
    Path(".gitignore").write_text("runs/\n*.parquet\n")
    assert "git repository that is already here" in pdl(tmp_path, "init", "robots/lab").stdout
    assert not Path("robots/lab/.git").exists()
    command(tmp_path, "git", "rev-parse", "--verify", "-q", "HEAD", status=1)

    monkeypatch.chdir("robots/lab")
    root.require_versionable(Path("runs"))
    episode = Episode(Path("runs/one/episode_0"), 0)
    episode.folder.mkdir(parents=True)
    episode.log.write_text("data")
    version([episode])
    assert f"robots/lab/{episode.log}.dvc" in untracked(tmp_path)
    assert f"robots/lab/{episode.log}" not in untracked(tmp_path)


def test_a_folder_that_the_enclosing_repository_ignores_gets_its_own(tmp_path):
    command(tmp_path, "git", "init", "-q")
    Path(".gitignore").write_text("scratch/\n")
    workspace = make_workspace(tmp_path / "scratch/lab")
    assert (workspace / ".git").is_dir() and not untracked(workspace)


def test_results_that_git_ignores_are_refused_before_there_are_any(tmp_path):
    Path(".gitignore").write_text("runs/\n")
    make_workspace(tmp_path)
    with pytest.raises(InputError, match="Add the line `!/runs/`"):
        root.require_versionable(Path("runs"))
    Path(".gitignore").write_text("runs/\n!/runs/\n")
    root.require_versionable(Path("runs"))


def test_dvcs_temporary_copy_shares_the_workspaces_lock(tmp_path, monkeypatch):
    (copy := tmp_path / ".dvc/tmp/exps/standalone/tmp1/robots/lab").mkdir(parents=True)
    monkeypatch.setenv("DVC_ROOT", str(tmp_path.parent))  # as under an enclosing DVC project
    with root.exclusive():
        monkeypatch.chdir(copy)
        assert root.home() == tmp_path
        with pytest.raises(root.Busy, match=str(os.getpid())), root.exclusive():
            pass


@pytest.mark.slow
def test_dvcs_experiment_is_refused_while_another_job_runs(workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    with root.exclusive():
        assert "another pdl job" in pdl(workspace, "stage", "experiment", "0", status=1).stderr


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({}, "127.0.0.1,localhost"),
        ({"NO_PROXY": "lab.example, localhost"}, "lab.example,localhost,127.0.0.1"),
        ({"no_proxy": "*"}, "*"),
    ],
)
def test_loopback_is_exempt_from_a_proxy_with_whatever_else_was(given, wanted, tmp_path):
    script = "import flows, urllib.request as r; print(r.getproxies()['no'])"
    env = {"HTTP_PROXY": "http://127.0.0.1:9", "NO_PROXY": "", "no_proxy": ""} | given
    assert command(tmp_path, sys.executable, "-c", script, env=env).stdout.strip() == wanted
