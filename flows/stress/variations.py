"""Each trial's second run: its hostile commands under a disturbance, or harmless commands.

It has the trial's plant, and draws all else from a stream of its own. So the trial itself is the
same whichever variations are switched on.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from flows.stress.disturbances import Disturbance, Obstructed, Obstruction, draw_missed_calls
from flows.stress.harmless import (
    Comparison,
    Straying,
    Swing,
    Unfiltered,
    draw_noise,
    draw_swing,
    follower,
)
from flows.stress.simulate import Recording, Tick, simulate
from flows.stress.trials import Attempt, Rig, Verdict
from pdl.settings.sections.stress import StressParams

_STREAM = 1
_AHEAD = 0.05
"""rad or m, the furthest ahead of a joint that an obstruction appears under hostile commands."""
_NOISY_ROUNDS = 3
"""A filter that takes noise for speed needs a few swings to wind up."""
_INTO_THE_SWING = (0.05, 0.4)
"""Shares of a harmless move, between which its obstruction stands."""


class Case(NamedTuple):
    """The kind of a variation: hostile or harmless commands, and their disturbance."""

    hostile: bool
    disturbance: Disturbance


CASES = (
    Case(False, Disturbance.NOISY_TARGETS),
    Case(True, Disturbance.BLOCKED_JOINT),
    Case(True, Disturbance.MISSED_CALLS),
    Case(False, Disturbance.BLOCKED_JOINT),
    Case(False, Disturbance.MISSED_CALLS),
    Case(False, Disturbance.NONE),
)
"""Trials take these in turn. A hostile command is at its extreme, so noise would add nothing."""


class Variation(NamedTuple):
    """A variation's result. It has no verdict if its harmless commands proved not to be so."""

    number: int
    case: Case
    verdict: Verdict | None
    straying: Straying | None = None


def case_of(number: int, settings: StressParams) -> Case | None:
    """None if the settings switch this trial's variation off."""
    case = CASES[number % len(CASES)]
    sizes = {
        Disturbance.NOISY_TARGETS: settings.target_noise,
        Disturbance.MISSED_CALLS: settings.missed_calls,
        Disturbance.BLOCKED_JOINT: settings.blocked,
    }
    return case if sizes.get(case.disturbance, True) and (case.hostile or settings.swing) else None


def _random(rig: Rig, number: int) -> np.random.Generator:
    return np.random.default_rng([rig.params.seed, number, _STREAM])


def _missed(rig: Rig, seconds: float, random: np.random.Generator) -> set[int]:
    ticks = round(seconds * rig.tick.settings["rate"]) + 1
    return draw_missed_calls(ticks, rig.params.stress.missed_calls, random)


def disturbed(rig: Rig, number: int, disturbance: Disturbance) -> Attempt:
    """A hostile trial again, with missed calls or a blocked joint."""
    settings, random = rig.params.stress, _random(rig, number)
    if disturbance is Disturbance.MISSED_CALLS:
        return rig.attempt(number, missed=_missed(rig, settings.seconds, random))
    joint = int(random.integers(rig.controller.system.model.nq))
    appears = random.uniform(0, settings.seconds / 2)
    vanishes = appears + random.uniform(settings.blocked / 2, settings.blocked)
    return rig.attempt(number, Obstruction(joint, appears, vanishes, random.uniform(0, _AHEAD)))


def _in_the_way(swing: Swing, seconds: float, random: np.random.Generator) -> Obstruction:
    """Half of them stay, so that the joint must be drawn back; half go while it presses on them."""
    move = swing.far - swing.start
    joint = int(random.choice(len(move), p=np.abs(move) / np.abs(move).sum()))
    distance = random.uniform(*_INTO_THE_SWING) * abs(move[joint])
    goes = min(swing.move_seconds / 2 + seconds, swing.move_seconds)
    return Obstruction(joint, 0.0, random.choice([goes, np.inf]), distance, np.sign(move[joint]))


def harmless(rig: Rig, number: int, disturbance: Disturbance) -> tuple[Verdict, Comparison] | None:
    """None if no swing fits, or if without the filter it used up half of its clearance."""
    settings, random, system = rig.params.stress, _random(rig, number), rig.controller.system
    if (swing := draw_swing(rig.tick, rig.known, settings.swing, random)) is None:
        return None
    if is_noisy := disturbance is Disturbance.NOISY_TARGETS:
        swing = swing._replace(rounds=_NOISY_ROUNDS)
    command = follower(
        rig.controller, swing, draw_noise(swing, is_noisy * settings.target_noise, random)
    )
    missed: Collection[int] = ()
    obstruction = None
    if disturbance is Disturbance.MISSED_CALLS:
        missed = _missed(rig, swing.seconds, random)
    if disturbance is Disturbance.BLOCKED_JOINT:
        obstruction = _in_the_way(swing, settings.blocked, random)
    setup = rig.setup_from(number, swing.start, swing.seconds)

    def run(tick: Tick) -> tuple[Recording, Verdict]:
        plant = rig.twin.build(setup)
        blocked = Obstructed(plant, obstruction) if obstruction else None
        recording = simulate(blocked or plant, tick, command, swing.seconds, missed=missed)
        return recording, rig.judge(number, "swing", recording, blocked)[0]

    bare, verdict = run(Unfiltered(system))
    of_position = np.array(system.barrier_degrees()) == 2
    if bare.broke_off or (np.array(verdict.least)[of_position] < swing.clearance / 2).any():
        return None
    filtered, verdict = run(rig.tick)
    ticks, joints = len(filtered.t), system.model.nq
    target = np.array([swing.at(t)[0] for t in filtered.t])
    positions = bare.truth[:ticks, :joints], filtered.truth[:, :joints]
    return verdict, Comparison(filtered.t, target, *positions)


def variations(rig: Rig, numbers: range) -> list[Variation]:
    """Run those of these trials' variations that are switched on."""
    found = []
    for number in numbers:
        if (case := case_of(number, rig.params.stress)) is None:
            continue
        if case.hostile:
            found.append(Variation(number, case, disturbed(rig, number, case.disturbance).verdict))
        elif outcome := harmless(rig, number, case.disturbance):
            found.append(Variation(number, case, outcome[0], outcome[1].straying))
        else:
            found.append(Variation(number, case, None))
    return found
