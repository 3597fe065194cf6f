import os
from functools import partial
from pathlib import Path

import pytest

from flows.console import say
from flows.orchestration.background import background_worker
from pdl import InputError, PdlError
from pdl.storage.files import read_json, write_text


@pytest.mark.slow
def test_the_worker_passes_on_words_and_errors_and_its_death_is_named(capsys):
    with background_worker() as worker:
        worker.later(partial(worker.do, print, "not a reply"))
        worker.later(partial(worker.do, read_json, Path("absent.json")))
        worker.later(partial(worker.do, write_text, Path("after"), "the error"))
        worker.later(partial(worker.do, say, "progress"))
        with pytest.raises(InputError, match=r"absent\.json"):
            worker.wait()
        assert Path("after").exists() and capsys.readouterr().err == "progress\n"
        worker.later(partial(worker.do, os._exit, 1))
        with pytest.raises(PdlError, match="has died"):
            worker.wait()
