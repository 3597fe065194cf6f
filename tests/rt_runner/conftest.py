import contextlib

import pytest
from faulty_experiment import PLANT
from helpers import server
from mock_driver import NOMINAL

from rt_runner.service.client import connect

ALLOW = ("--allow", PLANT, "--allow", NOMINAL)


@pytest.fixture
def own_runner(tmp_path):
    """For a test that ends or wedges its runner. Gives the process and the address."""
    with server(tmp_path, "pdl", "runner", "--spool", "spool", *ALLOW) as started:
        yield started
        started[0].kill()  # asked to end, it would stay for 2 s to hand over a log


@pytest.fixture(scope="session")
def _shared_runner(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runner")
    with server(folder, "pdl", "runner", "--spool", "spool", *ALLOW) as (process, address):
        yield folder, address
        process.kill()


@pytest.fixture
def client(_shared_runner):
    """A client of a runner that tests share. The test works in that runner's folder."""
    folder, address = _shared_runner
    for name in ("commands", "holding", "go", "stopped"):
        (folder / name).unlink(missing_ok=True)
    with contextlib.chdir(folder), connect(address, timeout=60) as connected:
        yield connected
