"""The experiment stage, on a local runner and without Prefect."""

import contextlib
from pathlib import Path

import pytest
from faulty_experiment import PLANT, faulty_settings
from helpers import wait_for

from flows.stages.experiment import experiment
from flows.workspace.runs import Run
from pdl import Controller, PdlError
from pdl.data.tables import read_header
from rt_runner.service.client import Client
from rt_runner.service.local import local_runner

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runner")
    with contextlib.ExitStack() as stack:
        with contextlib.chdir(folder):
            started = stack.enter_context(local_runner(folder / "spool", [PLANT]))
        yield started


def episode_for(params):
    episode = Run(Path("run")).episode(0)
    Controller.from_params(params).save(episode.controller)
    return episode


@pytest.mark.parametrize(
    ("fault", "at", "message"),
    [
        ("displaced", 0, "did not start: q_elbow is 0.9, and the task starts at 1.9"),
        ("diverges", 100, "broke off: .*diverged"),
    ],
)
def test_a_failure_is_named_and_leaves_no_log(fault, at, message, address):
    episode = episode_for(params := faulty_settings(fault=fault, at=at))
    with pytest.raises(PdlError, match=message):
        experiment(params, episode, address)
    assert not episode.log.exists()


def test_a_stop_on_the_way_to_the_start_gives_an_empty_log(address, monkeypatch):
    follow = Client.follow

    def stop_first(client, *arguments):
        wait_for(lambda: client.status()["phase"] == "running")
        client.request("stop")
        follow(client, *arguments)

    monkeypatch.setattr(Client, "follow", stop_first)
    episode = episode_for(params := faulty_settings(fault="long_reset"))
    experiment(params, episode, address)
    header = read_header(episode.log)
    assert (header["stop_reason"], header["rows"]) == ("operator_stop", 0)
    assert header["settings"]["plant"]["options"]["fault"] == "long_reset"
