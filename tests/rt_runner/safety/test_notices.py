from helpers import settings

from pdl import Controller
from rt_runner.safety.timing import tick_and_notices


def test_a_notice_says_not_guarded_once():
    document = dict(Controller.from_params(settings("arm")).document)
    gap = "Not guarded, although they have a <visual>: hand."
    document["system"] = {**document["system"], "left_out": [gap]}
    assert tick_and_notices(Controller(document, {}), "reference")[1] == [gap]
