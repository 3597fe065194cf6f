import warnings

from flows.cli import _show_warnings_plainly


def test_a_gap_that_controllers_share_is_warned_of_once(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        _show_warnings_plainly()
        for folder, link in (("episode_0", "hand"), ("episode_1", "hand"), ("other", "tool")):
            warnings.warn(f"{folder}: not all is guarded. No shape: {link}.", stacklevel=1)
    assert [line.split()[-1] for line in capsys.readouterr().err.splitlines()] == ["hand.", "tool."]
