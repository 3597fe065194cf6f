"""The numbered examples, in order, in one workspace."""

import runpy

from helpers import ROOT

from flows.workspace.presets import preset
from pdl.settings.schema import render

SAYS = {
    "01": "at rest: 0.03 m away, changed by 0.0 N m",
    "02": "saved controller",
    "03": "[1.3 1.3 1.3 1.3] N m",
    "04": "too fast to stop: stop the robot\ndead encoder: stop the robot",
}
TESTED_ELSEWHERE = ("08",)
"""The Gymnasium example runs in pdl/gym/test_wrapper.py."""


def test_each_example_runs_and_shows_its_idea(tmp_path, capsys):
    (tmp_path / "params.yaml").write_text(render(preset("arm")))
    for script in sorted((ROOT / "examples").glob("[0-9][0-9]_*.py")):
        if script.name.startswith(TESTED_ELSEWHERE):
            continue
        runpy.run_path(str(script), run_name="__main__")
        output = capsys.readouterr().out
        assert output and SAYS.get(script.name[:2], "") in output, output
