"""Turns and user numbers, without a flowgraph."""

import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.blocks.roster import Claim, Roster, Verdict
from gnuradio.fddcsi.blocks.turns import prompt_period, turn_at, turn_bytes, turn_length
from support.links import make_link

LINK = make_link(sounding_period=10e-3, turnaround=3e-3)
PERIOD = LINK.sounding_period


@pytest.mark.parametrize("turnaround", [1e-3, 4.9e-3, 25e-3])
@pytest.mark.parametrize("users", [2, 5, 16])
def test_turns_hold_their_bursts_and_are_recognised_in_any_period(users, turnaround):
    link = make_link(sounding_period=PERIOD, turnaround=turnaround)
    length = turn_length(link, users)
    burst = fddcsi.burst_samples(link, "uplink", 1, turn_bytes(link, users)) / link.sample_rate
    assert burst + link.fft_size / link.sample_rate < length <= PERIOD / (users + 1)
    assert turn_bytes(link, users) >= 128
    if prompt_period(link, users) <= PERIOD:
        assert 2 * turnaround + users * length <= PERIOD + 1e-12
    for turn in range(users + 1):
        start = turnaround + turn * length
        assert [turn_at(link, users, start + off) for off in (-2e-6, 2e-6 - 3 * PERIOD)] == [
            turn
        ] * 2
        assert turn_at(link, users, start + length / 2) is None


def test_a_period_too_short_for_the_users_is_refused():
    with pytest.raises(ValueError, match="16 users need a sounding_period of at least"):
        fddcsi.base_station(make_link(), users=16)


def test_a_number_passes_on_only_once_its_holder_is_silent():
    roster = Roster(LINK)

    def hear(sender, periods):
        return roster.hear(3, sender, periods * PERIOD)

    assert [hear(7, 0), hear(8, 0.1), hear(7, 2), hear(8, 2.1)] == [
        Verdict.JOINED,
        Verdict.WAITING,
        Verdict.KNOWN,
        Verdict.DUPLICATE,
    ]
    assert roster.holds(3, 7) and not roster.holds(3, 8) and not roster.holds(2, 7)
    assert (roster.present(4 * PERIOD), roster.present(5 * PERIOD)) == ({3: 7}, {})
    assert [hear(8, 5), hear(9, 6), hear(9, 7), hear(9, 8)] == [
        Verdict.RESTARTED,
        Verdict.WAITING,
        Verdict.WAITING,
        Verdict.RESTARTED,
    ]
    assert (roster.remove_gone(18 * PERIOD), roster.remove_gone(19 * PERIOD)) == ([], [3])


def test_a_user_gives_way_to_the_holder_and_calls_only_a_lasting_one_a_duplicate():
    claim = Claim(LINK, user=1, users=4, sender=7)
    assert [claim.turn(holder) for holder in (None, 8, 8, 8)] == [1, 4, 4, 4]
    assert not claim.is_taken
    assert [claim.turn(8) for _ in range(3)] == [4] * 3 and claim.is_taken
    assert claim.turn(7) == 1 and not claim.is_taken


def test_two_who_drown_each_other_soon_take_different_turns():
    first, second = (Claim(LINK, user=1, users=4, sender=sender) for sender in (7, 8))
    turns = [(first.turn(None), second.turn(None)) for _ in range(12)]
    assert turns[:3] == [(1, 1)] * 3 and {(1, 4), (4, 1)} & set(turns)
