"""Made-up robots with spheres on every link, and seeded states that try a whole-body tick."""

from collections import Counter

import numpy as np

from pdl import Controller, Flag
from pdl.dynamics.drive import Drive
from pdl.filtering.select import build_filter
from pdl.kinds.torque.filtering.gains import filter_record
from pdl.settings.sections.filter import FilterParams
from pdl.systems.base import build_system

CHAIN, FORK = [0, 1, 2, 3, 4, 5, 6], [0, 1, 2, 3, 1, 5, 6, 0, 8]
"""Each joint's parent."""
OBSTACLES = [
    {"kind": "half_space", "point": [0, 0, -0.7], "normal": [0.1, 0, 1]},
    {"kind": "sphere", "center": [0.6, 0.4, 0.3], "radius": 0.1, "keep": "outside", "name": "ball"},
    {"kind": "sphere", "center": [0, 0, 0.1], "radius": 1.2, "keep": "inside"},
    {"kind": "box", "lower": [-1, -1, -1], "upper": [1, 0.9, 1], "keep": "inside", "name": "room"},
    {"kind": "box", "lower": [-0.9, -0.2, 0], "upper": [-0.6, 0.2, 0.4], "keep": "outside"},
]


def _words(values):
    return " ".join(f"{value:.4f}" for value in values)


def _origin(random, spread):
    place, turn = _words(random.normal(0, spread, 3)), _words(random.normal(size=3))
    return f'<origin xyz="{place}" rpy="{turn}"/>'


def random_urdf(parents, random):
    """Joints with oblique axes. The third slides."""
    parts = ['<robot name="made_up"><link name="link0"/>']
    for joint, parent in enumerate(parents, 1):
        kind, travel = ("prismatic", 0.2) if joint == 3 else ("revolute", 2.5)
        axis = random.normal(size=3)
        parts.append(
            f'<link name="link{joint}"><inertial><mass value="{random.uniform(0.5, 2):.3f}"/>'
            f"{_origin(random, 0.04)}"
            '<inertia ixx="0.02" iyy="0.03" izz="0.04" ixy="0" ixz="0" iyz="0"/></inertial></link>'
            f'<joint name="joint{joint}" type="{kind}"><parent link="link{parent}"/>'
            f'<child link="link{joint}"/><axis xyz="{_words(axis)}"/>'
            f"{_origin(random, 0.13)}"
            f'<limit lower="-{travel}" upper="{travel}" effort="150" velocity="4"/></joint>'
        )
    return "".join([*parts, "</robot>"])


def made_up(parents, seed=0, obstacles=OBSTACLES, mimics=(), **gains):
    """A controller with every kind of barrier, and every learned term but a network.

    Each of `mimics` is a follower's number, its leader's and their ratio.
    """
    random, joints = np.random.default_rng(seed), len(parents)
    links = [f"link{joint}" for joint in range(joints + 1)]
    counts = dict(zip(links, random.choice([1, 3, 10], len(links)).tolist(), strict=True))
    shapes = {
        link: np.column_stack(
            [random.normal(0, 0.02, (n, 3)), random.uniform(0.01, 0.03, n)]
        ).tolist()
        for link, n in counts.items()
    }
    pairs = []
    for a, b in [(links[0], links[-1]), (links[4], links[-2]), (links[-1], links[2])]:
        spheres = [[i, j] for i in range(counts[a]) for j in range(counts[b]) if (i + j) % 4 < 3]
        overlaps = random.uniform(0, 0.01, len(spheres)).tolist()
        pairs.append({"links": [a, b], "spheres": spheres, "overlaps": overlaps})
    limits = {"kind": "joint_limits", "joints": None, "lower": None, "upper": None}
    barriers = [spec | {"links": links[1:]} for spec in obstacles] + [limits]
    barriers += [
        {"kind": "self_collision"},
        {"kind": "joint_speeds", "joints": None, "limit": None},
    ]
    urdf, leading = random_urdf(parents, random), [f"joint{k}" for k in range(1, joints + 1)]
    for follower, leader, ratio in mimics:
        child = f'<child link="link{follower}"/>'
        tag = f'<mimic joint="joint{leader}" multiplier="{ratio}" offset="0.05"/>'
        urdf = urdf.replace(child, child + tag)
        leading.remove(f"joint{follower}")
    joints = len(leading)
    description = {
        "system": "arm",
        "urdf": urdf,
        "actuated": leading,
        "torque_limit": None,
        "rotor_inertia": 0.05,
        "barriers": barriers,
        "shapes": shapes,
        "pairs": pairs,
    }
    system = build_system(description)
    settings = filter_record(FilterParams(**gains), system)
    document = {"system": description, "filter": settings, "estimator": {"kind": "structured"}}
    arrays = {
        "parameters": system.model.with_friction(0.3, 0.6).parameters,
        "drive": random.uniform(-0.1, 0.1, (len(Drive._fields), joints)),
        "torque_error": random.uniform(0, 0.02, (3, joints)),
        "margin": random.uniform(0, 0.3, len(system.barrier_rows)),
        "lag": np.array([0.003]),
    }
    return Controller(document, arrays)


def pressing_calls(controller, count, random, rows=None):
    """Mostly states that are just inside, or just outside, some barrier. Obstacles often move."""
    system, tick = controller.system, build_filter(controller)
    resting, joints = system.resting_context, system.model.nq
    speeds = np.array([name.rsplit("_", 1)[1].startswith("v") for name in system.context_names])
    made = 0
    while made < count:
        q = random.uniform(np.maximum(system.lower, -3), np.minimum(system.upper, 3), (500, joints))
        dq = random.normal(size=q.shape) * random.choice([0, 0.1, 0.5, 1.5], (len(q), 1))
        moving = random.choice([0, 0.05, 0.4], (len(q), 1)) * speeds
        contexts = resting + moving * random.normal(size=moving.shape)
        states = np.hstack([q, dq])
        h = tick.predict_many(states, contexts).h
        least, by_chance = h.min(axis=1), random.random(len(q)) < 0.03
        wanted = (least > -0.003) & (h[:, rows or slice(None)].min(axis=1) < 0.04)
        wanted |= by_chance & (rows is None)
        for x, context in list(zip(states[wanted], contexts[wanted], strict=True))[: count - made]:
            push = random.choice([0.01, 0.1, 1]) * system.torque_limit * random.normal(size=joints)
            yield x, system.model.gravity(x[:joints]) + push, context
            made += 1


def disagreements(first, second, calls):
    """The largest difference in input, how often the flags differed, and a count of each flag."""
    largest, unlike, seen = 0.0, 0, Counter()
    for call in calls:
        largest = max(largest, np.abs(first(*call) - second(*call)).max())
        unlike += first.flags != second.flags
        seen.update(list(Flag(first.flags)) or ["untouched"])
    return largest, unlike, seen
