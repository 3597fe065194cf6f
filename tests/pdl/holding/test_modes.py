"""Each step of the watch over a servo, on states that are written out. This needs no filter."""

import numpy as np
import pytest
from switched_robot import turret

from pdl import Controller
from pdl.holding.strategy import following_for
from pdl.kinds.servo.model import Response

SERVOS, PERIOD = ["position", "velocity"], 0.02
PATIENCE = 15
"""Periods: the first whole number above 0.25 s and two periods."""
STEP = {"position": 0.04, "velocity": 0.2}
PROBE = {"position": 0.03, "velocity": 0.2}
POSE = np.array([1.0, 0.5])
"""The commands and the positions below count from here."""


class Watch:
    """With `sent`, the robot has followed so far. `response` is what was learned of it."""

    def __init__(self, kind, sent=None, active=False, episode=False, deadband=0.0, **response):
        rate = response.pop("rate", None)
        controller = turret(kind, rate and {"filter.rate": rate})
        if response:
            learned = Response.perfect(2)._replace(
                **{k: np.full(2, v) for k, v in response.items()}
            )
            controller = Controller(controller.document, {"response": np.array(learned)})
        self.following, self.active = following_for(controller, deadband), active
        self.t, self.q, self.zero = 100.0, np.zeros(2), POSE * (kind == "position")
        if sent is not None:
            options = {"episode": True} if episode else {}
            self.following.take_over(self.x(), self.t, self.zero + sent, **options)

    def x(self, dq=(0, 0)):
        return np.r_[POSE + self.q, dq]

    def see(self, dq=(0, 0), seconds=PERIOD):
        self.t, self.q = self.t + seconds, self.q + seconds * np.array(dq)
        self.restarts = self.following.observe(self.x(dq), self.t, self.active)

    def ask(self, u, dq=(0, 0), periods=1, stop=False):
        """The last answer, while the robot moves at `dq`."""
        following = self.following
        for _ in range(periods):
            self.see(dq)
            if stop:
                sent = following.admit_stop(self.zero + u)
            else:
                sent = (
                    following.admit(self.zero + u) if following.listening else following.interim()
                )
        return None if sent is None else pytest.approx((sent - self.zero).tolist(), abs=1e-9)

    def stand_until_probed(self):
        for _ in range(2 * PATIENCE):
            self.see()
            if self.following.listening:
                return
            self.following.interim()
        raise AssertionError("it is never probed")

    def lost_after(self, u, dq=(0, 0), most=25):
        """Periods, or None."""
        for periods in range(1, most + 1):
            self.ask(u, dq)
            if self.following.lost:
                return periods
        return None


def probed(kind, late=0, **options):
    """A robot that has answered its first probe so many periods late, and has been let go."""
    watch = Watch(kind, **options)
    watch.ask([1, 0], periods=1 + late)
    watch.ask([0, 0], dq=[0.4, 0])
    watch.q = np.zeros(2)
    watch.ask([0, 0], periods=8)
    return watch


def withdrawn(kind, **options):
    """A robot that has ignored its commands, and now has a probe to answer."""
    watch = Watch(kind, [0.2, 0] if kind == "position" else [1, 0], **options)
    watch.lost_after([0.3, 0] if kind == "position" else [1, 0])
    watch.ask([1, 0], periods=10)
    return watch


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("way", [1, -1])
def test_a_probe_is_small_and_a_robot_that_ignores_it_is_lost(kind, way):
    watch = Watch(kind)
    assert not watch.following.listening and watch.following.in_force is None
    assert watch.ask([way, 0], periods=2) == [way * PROBE[kind], 0] and watch.restarts
    assert watch.lost_after([way, 0]) == PATIENCE - 1


@pytest.mark.parametrize("kind", SERVOS)
def test_a_robot_that_is_asked_for_nothing_is_not_lost(kind):
    assert Watch(kind).lost_after([0, 0]) is None


@pytest.mark.parametrize("kind", SERVOS)
def test_a_probe_turns_round_by_one_periods_motion_at_a_time(kind):
    watch = Watch(kind)
    watch.ask([1, -1])
    back = PROBE[kind] - STEP[kind]
    assert watch.ask([-1, 1]) == [back, -back]


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize(("dq", "answers"), [([-0.4, 0], True), ([0.4, 0], False), ([0, 1], False)])
def test_only_motion_the_way_of_the_probe_is_an_answer(kind, dq, answers):
    watch = Watch(kind)
    watch.ask([-1, 0])
    watch.see(dq)
    assert watch.following.listening == answers and not watch.following.lost


@pytest.mark.parametrize("kind", SERVOS)
def test_motion_is_no_answer_to_a_probe_that_is_too_small_to_count(kind):
    watch = Watch(kind)
    watch.ask([0.002, 0])
    watch.see([0.4, 0])
    assert not watch.following.listening


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("dq", [[-0.3, 0], [0, 0.3]])
def test_a_robot_that_moves_at_first_must_stand_for_a_tenth_of_a_second(kind, dq):
    watch = Watch(kind)
    watch.see(dq)
    watch.see(seconds=0.09)
    assert not watch.following.listening
    watch.see()
    assert watch.following.listening and watch.restarts


@pytest.mark.parametrize("kind", SERVOS)
def test_a_controller_that_is_known_to_be_active_needs_no_probe(kind):
    watch = Watch(kind, active=True)
    watch.see([0, 0])
    assert watch.restarts
    for periods in range(1, 5):
        assert watch.ask([periods * STEP[kind] * 0.9, 0]) == [periods * STEP[kind] * 0.9, 0]
    assert not watch.restarts


@pytest.mark.parametrize("kind", SERVOS)
def test_an_interruption_forgets_the_command_in_force(kind):
    watch = Watch(kind, [0.02, 0])
    watch.see()
    assert watch.following.in_force == pytest.approx(watch.zero + np.array([0.02, 0]))
    assert not watch.restarts
    watch.following.interrupt()
    assert watch.following.in_force is None and not watch.following.listening
    watch.see()
    assert watch.following.start == pytest.approx(watch.zero)


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("episode", [False, True])
def test_a_silence_of_the_states_is_waited_out_except_in_an_episode(kind, episode):
    watch = Watch(kind, [0.0, 0], episode=episode)
    watch.see(seconds=0.28)
    assert watch.following.listening
    watch.see(seconds=0.3)
    assert watch.following.listening == episode and not watch.following.lost
    assert (watch.following.in_force is not None) == episode


@pytest.mark.parametrize("kind", SERVOS)
def test_a_state_that_is_seen_twice_changes_nothing(kind):
    watch = Watch(kind, [0.0, 0])
    watch.see(seconds=0.0)
    assert watch.lost_after([0, 0], dq=[1, 0]) <= PATIENCE + 2


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize(("late", "periods"), [(0, 6), (4, 13), (10, PATIENCE), (14, PATIENCE)])
@pytest.mark.parametrize("active", [False, True])
def test_a_standing_robot_is_given_about_twice_the_time_that_it_took_to_answer(
    kind, late, periods, active
):
    watch = probed(kind, late)
    watch.active = active
    assert watch.lost_after([0.5, 0]) == pytest.approx(periods + 1, abs=1)


@pytest.mark.parametrize("way", [1, -1])
def test_a_target_is_withdrawn_a_step_at_a_time_and_only_where_it_leads(way):
    watch = Watch("position", [way * 0.1, 0.005])
    assert watch.lost_after([way * 0.1, 0.005]) == PATIENCE
    assert watch.following.in_force == pytest.approx(POSE + np.array([way * 0.06, 0.005]))
    assert watch.ask([1, 1]) == [way * 0.02, 0.005] and watch.ask([1, 1]) == [0, 0.005]
    assert not watch.following.listening
    watch.see()
    assert watch.following.listening and watch.restarts


@pytest.mark.parametrize("way", [1, -1])
def test_a_velocity_is_withdrawn_along_a_straight_line(way):
    watch = Watch("velocity", [way * 0.7, 0.35])
    assert watch.lost_after([way * 0.7, 0.35]) == PATIENCE
    sent = [watch.ask([1, 1]) for _ in range(3)]
    assert sent == [[way * 0.3, 0.15], [way * 0.1, 0.05], [0, 0]]


@pytest.mark.parametrize("kind", SERVOS)
def test_a_robot_that_was_lost_must_answer_and_then_stand(kind):
    watch = withdrawn(kind)
    watch.ask([PROBE[kind] / 2, 0])
    watch.ask([1, 0], dq=[0.4, 0])
    watch.ask([1, 0], periods=PATIENCE - 1)
    assert watch.following.lost and not watch.following.listening
    watch.see()
    assert not watch.following.lost and watch.restarts
    assert watch.lost_after([1, 0]) > 5  # the probe's long wait is not held against it


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("dq", [[6, 0], [-1, 0], [0, 0.4]])
def test_an_answer_that_goes_on_or_astray_was_another_controllers(kind, dq):
    watch = withdrawn(kind)
    watch.ask([1, 0], dq=[0.4, 0])
    watch.ask([1, 0], dq=dq)
    watch.ask([1, 0], periods=PATIENCE + 1)
    assert watch.following.lost and watch.following.listening


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("dq", [[1, 0], [0, -1]])
@pytest.mark.parametrize("active", [False, True])
def test_a_robot_that_is_carried_off_is_waited_for(kind, dq, active):
    watch = Watch(kind, [0.0, 0], active=active)
    watch.ask([0, 0], dq, periods=8)
    assert watch.following.in_force is None and not watch.following.lost
    assert watch.lost_after([0, 0], dq) and not watch.following.listening
    assert watch.ask([1, 1], periods=PATIENCE - 1) == (None if kind == "position" else [0, 0])
    watch.see()
    assert watch.following.listening and watch.following.lost
    assert watch.following.start == pytest.approx((POSE + watch.q) * (kind == "position"))


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize(
    ("episode", "creep", "lost"), [(False, 0, False), (True, 0, True), (False, -0.03, True)]
)
def test_one_joint_may_stand_while_another_follows(kind, episode, creep, lost):
    watch = Watch(kind, [0.3, 0.06], episode=episode)
    for _ in range(32):
        watch.ask([0.3, watch.q[1] + 0.06 if kind == "position" else 1], [creep, 1])
    assert watch.following.lost == lost


@pytest.mark.parametrize(
    ("rest", "dq", "forgiven"), [(10, 0, False), (28, 0, True), (10, 0.15, True)]
)
def test_straying_is_forgiven_by_an_answer_or_a_long_rest(rest, dq, forgiven):
    watch = Watch("velocity", [0.0, 0])
    watch.ask([1, 0], [0.2, 0], periods=10)
    watch.ask([dq, 0], [dq, 0], periods=rest)
    assert watch.lost_after([1, 0], [0.2, 0]) == pytest.approx(15 if forgiven else 5, abs=1)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("gap", "speed", "options", "follows"),
    [
        (0.035, 0, {}, True),
        (0.045, 0, {}, False),
        (0.09, 0, {"active": True}, True),
        (0.09, 0, {"episode": True}, True),
        (0.11, 0, {"episode": True}, False),
        (0.07, 0, {"deadband": 0.01, "dead_band": 0.01}, True),
        (0.09, 0, {"deadband": 0.01, "dead_band": 0.01}, False),
    ],
)
def test_a_standing_joint_may_be_only_so_far_from_its_target(way, gap, speed, options, follows):
    watch = Watch("position", [way * gap, 0], **options)
    assert (watch.lost_after([way * gap, 0], [speed, 0], most=17) is None) == follows


@pytest.mark.parametrize(
    ("u", "dq"), [([0.06, 0], [0, 0]), ([-0.06, 0], [0, 0]), ([0, 0], [0.13, 0])]
)
def test_an_episode_allows_for_sag_but_not_for_an_ignored_or_unasked_motion(u, dq):
    assert Watch("position", [0.0, 0], episode=True).lost_after(u, dq, most=32)


@pytest.mark.parametrize(("lead", "quick", "follows"), [(0.4, 0, 1), (0.6, 0, 0), (0.4, 1, 0)])
def test_a_target_may_lead_a_moving_joint_by_the_lag_that_it_is_allowed(lead, quick, follows):
    watch = probed("position") if quick else Watch("position", [lead, 0])
    for _ in range(30):
        watch.ask([watch.q[0] + lead, 0], [1, 0])
    assert watch.following.lost != follows


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("sent", "speed", "options", "follows"),
    [
        (1.0, 0.7, {}, True),
        (1.0, 0.4, {}, False),
        (0.5, 1.0, {}, True),
        (0.5, 1.2, {}, False),
        (0.0, 0.08, {}, True),
        (0.0, 0.2, {"deadband": 0.04, "dead_band": 0.04, "offset": -0.04}, True),
        (0.3, 0.0, {"deadband": 0.04, "dead_band": 0.04, "offset": -0.04}, True),
        (0.19, 0.0, {}, True),
        (0.3, 0.0, {}, False),
    ],
)
def test_a_velocity_servo_may_have_only_so_wrong_a_gain(way, sent, speed, options, follows):
    watch = Watch("velocity", [0.0, 0], **options)
    assert (watch.lost_after([way * sent, 0], [way * speed, 0], most=45) is None) == follows


@pytest.mark.parametrize("way", [1, -1])
def test_a_velocity_servo_may_take_its_time_to_stop_after_a_take_over(way):
    watch = Watch("velocity")
    watch.following.take_over(watch.x([way, 0]), watch.t, np.zeros(2))
    watch.ask([0, 0], [way, 0], periods=6)
    assert watch.following.in_force is not None


def test_a_velocity_stop_is_sent_at_once_and_the_robot_is_then_waited_for():
    watch = Watch("velocity", [0.0, 0])
    assert watch.ask([0, 0], stop=True) == [0, 0] and watch.following.listening
    watch.ask([1, 0])
    assert watch.ask([0, 0], stop=True) == [0, 0] and not watch.following.listening


def test_a_position_stop_is_paced_and_is_not_repeated_to_a_robot_that_strays():
    assert Watch("position", [0.0, 0]).ask([0.08, 0.04], stop=True) == [0.04, 0.02]
    watch = Watch("position", [0.1, 0])
    assert watch.ask([0.05, 0], stop=True) is None
    assert watch.ask([0.1, 0], stop=True, periods=PATIENCE - 1) == [0.06, 0]
    assert watch.ask([0.02, 0], stop=True, periods=3) == [0.02, 0]


@pytest.mark.parametrize("way", [1, -1])
def test_a_learned_servos_target_may_also_change_its_lead(way):
    watch = Watch("position", [0.0, 0], gain=0.8, lag=0.1, inertia=0.001)
    assert watch.ask([way, way / 2]) == [way * 0.1, way * 0.05]
    watch.see()
    assert watch.restarts


@pytest.mark.parametrize("way", [1, -1])
def test_no_target_is_repeated_where_silence_does_as_well(way):
    astray, new = Watch("position", [0.1, 0]), Watch("position")
    assert astray.ask([0.1, way * 0.004]) is None
    assert astray.ask([0.1, way * 0.006]) == [0.1, way * 0.006]
    assert new.ask([0, 0]) == [0, 0]


@pytest.mark.parametrize(
    ("active", "speed", "silent"), [(False, 1, True), (True, 1, False), (True, -10, True)]
)
def test_a_target_where_the_robot_has_got_to_is_sent_only_if_that_is_sure(active, speed, silent):
    watch = Watch("position", [0.0, 0], active=active)
    watch.ask([0, 0], [speed, 0], periods=20)
    watch.stand_until_probed()
    assert (watch.following.in_force is None) == silent
    assert (watch.ask(watch.q) is None) == silent
    assert watch.ask(watch.q + 0.01) is not None and watch.following.in_force is not None


def test_a_probe_allows_for_the_deadband():
    watch = Watch("position", deadband=0.02)
    assert watch.ask([1, 0], periods=3) == [0.06, 0]
    assert watch.ask([1, 0], [0.7, 0]) == [0.06, 0]  # too little to be an answer


@pytest.mark.parametrize("way", [1, -1])
def test_a_learned_offset_is_kept_when_the_target_returns_to_the_robot(way):
    watch = Watch("position", offset=way * 0.05)
    watch.see()
    assert watch.following.start == pytest.approx(POSE + way * 0.05)
    watch = Watch("position", [way * 0.2, way * 0.055], offset=way * 0.05)
    watch.lost_after([way * 0.2, way * 0.055])
    assert watch.following.start == pytest.approx(POSE + way * np.array([0.05, 0.055]))


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("first", "second", "sag"),
    [
        ([0.1, 0], [0.105, 0], True),
        ([0.1, 0], [0.13, 0], False),
        ([0.1, 0], [0.07, 0], False),
        ([0.1, 0.1], [0.1, 0.05], False),
        ([0.35, 0], [0.35, 0], False),
    ],
)
def test_a_gap_that_comes_back_after_it_was_withdrawn_is_sag(way, first, second, sag):
    watch = Watch("position", way * np.array(first))
    watch.lost_after(way * np.array(first))
    watch.stand_until_probed()
    watch.see(-way * np.array(second) / PERIOD)
    for _ in range(PATIENCE):
        watch.see()
    assert watch.following.start == pytest.approx(POSE + (not sag) * watch.q)


def leads(watch):
    """Whether a robot is lost that moves on behind its target as a slow servo would."""
    for _ in range(30):
        watch.ask([watch.q[0] + 0.4, 0], [1, 0])
        if watch.following.lost:
            return False
    return True


def answer(watch):
    """Have a lost robot answer at once, and stand until it is trusted."""
    watch.stand_until_probed()
    watch.ask(watch.q + np.array([1, 0]))
    watch.see([1, 0])
    watch.stand_until_probed()
    assert not watch.following.lost


@pytest.mark.parametrize("known", ["active", "episode"])
def test_a_quick_robot_may_be_slow_where_a_switch_would_show_otherwise(known):
    watch = probed("position")
    watch.active = known == "active"
    if known == "episode":
        watch.following.take_over(watch.x(), watch.t, POSE, episode=True)
    assert leads(watch)


@pytest.mark.parametrize(("between", "allowed"), [(None, True), ([0, 0], False)])
def test_a_robot_that_falls_behind_twice_in_a_row_is_taken_to_be_slow(between, allowed):
    watch = probed("position")
    for _ in range(2):
        assert not leads(watch)
        answer(watch)
        if between:
            assert watch.lost_after(watch.q + 1, between)
            answer(watch)
    assert leads(watch) == allowed


def test_a_robot_that_was_carried_off_and_stands_gets_no_old_target():
    watch = Watch("position", [0.0, 0])
    watch.ask([0, 0], [5, 0])
    assert watch.ask([-0.02, 0], periods=12) is None and watch.following.in_force is None
    watch.q = np.zeros(2)
    assert watch.ask([0.01, 0]) == [0.01, 0] and watch.following.in_force is not None


def test_an_active_controller_gets_its_target_while_the_robot_is_pushed():
    assert Watch("position", [0.0, 0], active=True).ask([0.02, 0], [-8, 0]) == [0.02, 0]


def test_one_answer_does_not_make_up_for_long_straying():
    watch = Watch("velocity", [0.0, 0])
    watch.ask([1, 0], [0.2, 0], periods=10)
    watch.ask([0.15, 0], [0.2, 0], periods=2)
    assert 5 < watch.lost_after([1, 0], [0.2, 0]) < 10


@pytest.mark.parametrize(("rate", "probe"), [(5, 0.075), (2000, 0.003)])
def test_a_probe_is_neither_large_at_a_low_rate_nor_lost_in_noise_at_a_high_one(rate, probe):
    watch = Watch("position", rate=rate)
    assert watch.ask([1, 0], periods=3) == [probe, 0]
    watch.see([-0.04, 0])
    assert watch.following.listening


@pytest.mark.parametrize(("speed", "seconds"), [(-6, PERIOD), (-1, 0.5)])
def test_a_motion_that_could_be_true_is_no_jump(speed, seconds):
    watch = Watch("position", [0.0, 0], active=True)
    watch.see([speed, 0], seconds)
    watch.lost_after([0, 0], most=PATIENCE if seconds == PERIOD else 0)
    watch.stand_until_probed()
    assert watch.following.in_force is not None


def test_a_jump_is_forgotten_once_the_robot_is_trusted_again():
    watch = Watch("position", [0.0, 0], active=True)
    watch.see([-10, 0])
    watch.following.take_over(watch.x(), watch.t, POSE + watch.q)
    watch.lost_after(watch.q, [1, 0])
    watch.stand_until_probed()
    assert watch.following.in_force is not None


def test_a_target_that_the_robot_still_keeps_stays_in_force_after_a_silence():
    watch = Watch("position", [0.005, 0])
    watch.see(seconds=0.5)
    watch.stand_until_probed()
    assert watch.following.in_force == pytest.approx(POSE + np.array([0.005, 0]))


def test_a_probe_that_is_ignored_is_not_taken_for_sag():
    watch = Watch("position", [0.03, 0])
    for _ in range(2):
        watch.see(seconds=0.5)
        watch.stand_until_probed()
        assert watch.following.start == pytest.approx(POSE)
        watch.ask([1, 0])


def test_a_joint_that_shifts_a_little_does_not_hide_anothers_sag():
    watch = Watch("position", [0.1, 0], dead_band=0.004)
    watch.lost_after([0.1, 0])
    watch.stand_until_probed()
    watch.see(np.array([-0.096, 0.012]) / PERIOD)
    watch.stand_until_probed()
    assert watch.following.start == pytest.approx(POSE + np.array([0.004, 0]))


def test_a_velocity_probe_is_fast_enough_to_be_seen_at_a_high_rate():
    assert Watch("velocity", rate=2000).ask([1, 0], periods=12) == [0.05, 0]


def test_a_velocity_probe_that_turns_round_is_answered_the_new_way():
    watch = Watch("velocity")
    watch.ask([1, 0], periods=5)
    watch.ask([-1, 0], periods=2)
    watch.see([-0.4, 0])
    assert watch.following.listening


@pytest.mark.parametrize("way", [1, -1])
def test_a_weak_answer_to_a_velocity_is_borne_for_longer_than_almost_none(way):
    weak, faint = (
        Watch("velocity", [0.0, 0]).lost_after([way, 0], [way * speed, 0], most=40)
        for speed in (0.45, 0.2)
    )
    assert faint <= PATIENCE + 1 and weak > 2 * PATIENCE


def test_a_slow_velocity_servo_may_take_its_time_to_turn_round():
    watch, speed = Watch("velocity"), -1.0
    watch.following.take_over(watch.x([speed, 0]), watch.t, np.array([speed, 0]))
    for _ in range(40):
        speed += PERIOD / 0.45 * (1 - speed)
        watch.ask([1, 0], [speed, 0])
    assert not watch.following.lost


@pytest.mark.parametrize(
    ("sent", "speed", "excuses"), [(-1, -1, True), (0.04, 0.04, False), (0.15, 0, False)]
)
def test_only_a_joint_that_clearly_answers_excuses_one_that_stands(sent, speed, excuses):
    watch = Watch("velocity", [1, sent])
    assert (watch.lost_after([1, sent], [0, speed]) is None) == excuses


def test_a_velocity_that_was_withdrawn_explains_no_later_motion():
    watch = withdrawn("velocity")
    watch.ask([1, 0], dq=[0.4, 0])
    watch.stand_until_probed()
    watch.ask([0, 0], [0.5, 0], periods=3)
    assert watch.following.in_force is None


def test_a_velocity_stop_needs_no_command_before_it_and_a_wait_sends_zero_at_once():
    assert Watch("velocity").ask([0, 0], stop=True) == [0, 0]
    watch = Watch("velocity", [1, 0])
    watch.see(seconds=0.5)
    assert watch.following.interim() == pytest.approx([0, 0])


def test_the_quickest_robot_may_still_stand_for_a_tenth_of_a_second():
    assert probed("velocity").lost_after([0.5, 0]) >= 7


def test_a_joint_that_stirs_near_its_target_is_not_carried_off():
    watch = Watch("position", [0.1, 0])
    watch.ask([0.1, 0], [0, -0.3], periods=3)
    assert watch.following.in_force is not None


def test_a_gap_that_was_never_withdrawn_is_no_sag():
    watch = Watch("position", [0.0, 0])
    watch.see([-5, 0])
    watch.lost_after([0, 0])
    watch.stand_until_probed()
    watch.see([-0.3, 0])
    watch.stand_until_probed()
    assert watch.following.start == pytest.approx(POSE + watch.q)
