import os
from functools import partial
from pathlib import Path

import pytest

from flows.console import say
from flows.orchestration.background import hired
from pdl import InputError, PdlError
from pdl.storage.files import read_json, write_text


@pytest.mark.slow
def test_the_clerk_passes_on_words_and_errors_and_its_death_is_named(capsys):
    with hired() as clerk:
        clerk.later(partial(clerk.do, print, "not a reply"))
        clerk.later(partial(clerk.do, read_json, Path("absent.json")))
        clerk.later(partial(clerk.do, write_text, Path("after"), "the error"))
        clerk.later(partial(clerk.do, say, "progress"))
        with pytest.raises(InputError, match=r"absent\.json"):
            clerk.wait()
        assert Path("after").exists() and capsys.readouterr().err == "progress\n"
        clerk.later(partial(clerk.do, os._exit, 1))
        with pytest.raises(PdlError, match="has died"):
            clerk.wait()
