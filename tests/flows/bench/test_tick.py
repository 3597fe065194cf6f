import pytest
from helpers import settings
from typer.testing import CliRunner

from flows.bench import tick
from flows.cli.bench import app
from flows.workspace.root import exclusive
from pdl import Controller, PdlError


@pytest.mark.slow
def test_what_is_timed_is_the_public_call(monkeypatch):
    calls, public = [], Controller.filter

    def counted(self, *arguments):
        calls.append(self._tick.name)
        return public(self, *arguments)

    monkeypatch.setattr(Controller, "filter", counted)
    monkeypatch.setattr(tick, "cbfpy_filters", lambda _: {})
    params = settings("arm", {"motion.seconds": 0.1, "filter.rate": 250})
    figures = tick.bench_tick(params, Controller.from_params(params))
    assert calls.count("compiled") == calls.count("reference") > 0
    assert figures["cbfpy"] is None and figures["compiled"]["median_us"] > 0


@pytest.mark.parametrize("benchmark", ["tick", "realtime"])
def test_a_benchmark_waits_its_turn_in_the_workspace(workspace, monkeypatch, benchmark):
    monkeypatch.chdir(workspace)
    with exclusive(), pytest.raises(PdlError, match="another pdl job"):
        CliRunner().invoke(app, [benchmark], catch_exceptions=False)
