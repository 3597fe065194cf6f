"""What is said of a key or a name that is not known."""

import pytest

from pdl import InputError
from pdl.settings.schema import nearest
from pdl.systems.loading import make_params

WALL = {"kind": "half_space", "frame": "tool", "point": [0, 0, 0], "normal": [0, 0, 1]}


def refusal(values, changes=None):
    with pytest.raises(InputError) as caught:
        make_params({"system": "arm"} | values, changes)
    return str(caught.value)


@pytest.mark.parametrize("key", ["rpy", "exempt_links", "radius", "keep", "rate"])
def test_a_barrier_lists_its_own_kinds_keys_and_does_not_guess_wildly(key):
    said = refusal({"barriers": [{"kind": "joint_speeds"}, WALL | {key: 1}]})
    assert f"barriers[1].{key}: unknown key." in said
    assert all(f"`{own}`" in said for own in ("half_space", "frame", "links", "point", "normal"))
    assert "`limit`" not in said and "`lower`" not in said
    assert "Did you mean" not in said


def test_a_near_miss_in_a_barrier_is_guessed_among_that_kinds_keys():
    assert "Did you mean `limit`?" in refusal({"barriers": [{"kind": "joint_speeds", "limits": 1}]})
    said = refusal({"barriers": [WALL]}, {"barriers.0.normals": [0, 0, 1]})
    assert "Did you mean `normal`?" in said


def test_a_sections_prefix_makes_no_key_near():
    said = refusal({"stress": {"colour": 1}})
    assert "Did you mean" not in said and "`seconds`" in said
    said = refusal({"robot": {"shapes": {"hand": {"balls": []}}}})
    assert "Did you mean" not in said and "`spheres`" in said


def test_a_name_is_guessed_only_when_it_is_near():
    assert nearest("Elbw", ["wrist", "elbow"]) == "Did you mean `elbow`?"
    assert nearest("joint4", ["base", "panda_arm_joint4"]) == "Did you mean `panda_arm_joint4`?"
    assert nearest("tool", ["wrist", "elbow"]) == "Choose from `wrist`, `elbow`."
    assert nearest("tool", [f"j{count}" for count in range(50)]).endswith("and 30 more.")
