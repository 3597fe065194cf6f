import re
from importlib.metadata import version

from helpers import pdl


def test_help_begins_with_init_and_run_and_every_command_is_in_a_group(tmp_path):
    text = pdl(tmp_path, "--help").stdout
    assert re.findall(r"^│ ([a-z]+) ", text, re.MULTILINE)[:2] == ["init", "run"]
    assert "─ Commands ─" not in text


def test_version(tmp_path):
    assert pdl(tmp_path, "--version").stdout == f"pdl {version('pdl')}\n"
