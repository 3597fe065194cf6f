"""Choose the pairs of links that `self_collision` keeps apart."""

from collections.abc import Iterable, Mapping

from pdl.arm.description import Pair
from pdl.arm.params import ArmParams
from pdl.arm.poses import admit_poses, named_poses
from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.shapes.pairs import adjacent
from pdl.shapes.robot import Shaped, verdicts
from pdl.systems.remarks import NESTED
from pdl.urdf.locating import setting_file
from pdl.urdf.skeleton import Skeleton
from pdl.urdf.srdf import Srdf


def _listed(pairs: Iterable[tuple[str, str]]) -> str:
    """Such as `a with c, d; b with d`."""
    others: dict[str, list[str]] = {}
    for first, second in pairs:
        others.setdefault(first, []).append(second)
    return "; ".join(f"{link} with {', '.join(names)}" for link, names in others.items())


def choose_pairs(
    params: ArmParams, urdf: str, shaped: Mapping[str, Shaped], recorded: Array | None
) -> tuple[list[Pair], list[str]]:
    """The pairs to keep apart, and a sentence on each kind that is left out."""
    robot, model, disabled, states = params.robot, Model(urdf), set(), {}
    if robot.srdf:
        path = setting_file(robot.srdf, robot.packages, "robot.srdf")
        srdf = Srdf(path, robot.packages, robot.xacro_args)
        disabled, states = srdf.disabled_pairs(Skeleton(urdf).links), srdf.states(model.joints)
    kept, dropped = [], {"adjacent links": adjacent(urdf, shaped)}
    for links, verdict in verdicts(urdf, shaped).items():
        if verdict.touch == "never":
            reason = "links that never touch within the joints' limits"
        elif verdict.touch == "always":
            reason = "links that always touch"
        elif verdict.touch == "nested":
            reason = NESTED
        elif verdict.touch == "mostly":
            reason = "links that are too close in most poses, although they can touch"
        elif frozenset(links) in disabled:
            warning = ", although they can touch" if verdict.touch == "seen" else ""
            reason = f"links that the SRDF disables{warning}"
        else:
            kept.append(Pair(links=list(links), spheres=verdict.spheres, overlaps=verdict.overlaps))
            continue
        dropped.setdefault(reason, []).append(links)
    said = [f"self_collision leaves out {why}: {_listed(of)}." for why, of in dropped.items() if of]
    poses = named_poses(model, params.motion.waypoints or [], states, recorded)
    kept, leaking = admit_poses(urdf, shaped, kept, poses)
    if leaking:
        said.append(
            "self_collision admits the zero pose and those that you name, and so lets these links "
            f"touch in some poses near one: {_listed(leaking)}."
        )
    return kept, said
