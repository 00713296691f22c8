import numpy as np
import pytest

from reports.analysis.sockets import FALSE_ALARMS, count_trays
from reports.records import Unit, Verdict

OUTCOMES = {
    "pass": (Verdict.PASS, 1),
    "fail": (Verdict.FAIL, 2),
    "open": (Verdict.FAIL, 8),
    "error": (Verdict.ERROR, 9),
}


def unit(socket, outcome, temp_c=25.0, **fields):
    verdict, hard_bin = OUTCOMES[outcome]
    return Unit(serial="", socket=socket, temp_c=temp_c, verdict=verdict, bin=hard_bin, started="", **fields)


def loads(count, odd, **fields):
    """Full trays of 16, in which all chips pass but those in the `odd` sockets."""
    return [
        [unit(socket, odd.get(socket, "pass"), **fields)] for socket in range(1, 17) for _ in range(count)
    ]


def share_warned(lots, failing, loads, trays=1, unjudged=0.0):
    """`failing` is each socket's true share of failures."""
    random, warned = np.random.default_rng(1), 0
    places = [(site, socket) for site in range(1, trays + 1) for socket in range(1, len(failing) + 1)]
    chips = {
        (site, socket): [[unit(socket, outcome, site=site)] for outcome in ("fail", "error", "pass")]
        for site, socket in places
    }
    for _ in range(lots):
        lot = []
        for site, socket in places:
            shares = [failing[socket - 1], unjudged, 1 - failing[socket - 1] - unjudged]
            for chip, count in zip(chips[site, socket], random.multinomial(loads, shares), strict=True):
                lot += [chip] * count
        warned += any(tray.often_failing or tray.often_unjudged for tray in count_trays(lot))
    return warned / lots


@pytest.mark.parametrize(
    ("lots", "failing", "loads", "trays"),
    [
        (300, [0.1] * 16, 8, 1),
        pytest.param(2000, [0.01] * 16, 3, 1, marks=pytest.mark.slow),
        pytest.param(2000, [0.3] * 16, 40, 1, marks=pytest.mark.slow),
        pytest.param(1000, [0.1] * 64, 10, 2, marks=pytest.mark.slow),
        pytest.param(2000, [0.4] * 2, 200, 1, marks=pytest.mark.slow),
    ],
)
def test_sound_trays_seldom_get_a_warning(lots, failing, loads, trays):
    assert share_warned(lots, failing, loads, trays, unjudged=0.1) <= FALSE_ALARMS


def test_a_socket_that_fails_half_its_chips_is_found():
    assert share_warned(100, [0.5] + [0.05] * 15, loads=20) > 0.9


def test_a_socket_without_contact_is_named_after_three_loads():
    (early,), (tray,) = count_trays(loads(2, {5: "open"})), count_trays(loads(3, {5: "open"}))
    assert not early.often_failing
    assert (tray.often_failing, tray.often_unjudged) == ({5: ((3, 3), (0, 45))}, {})


def test_a_socket_that_gives_no_verdict_is_named_apart():
    (tray,) = count_trays(loads(3, {7: "error"}))
    assert (tray.often_failing, tray.often_unjudged) == ({}, {7: ((3, 3), (0, 45))})


def test_a_socket_is_compared_within_its_own_tray():
    all_bad = dict.fromkeys(range(1, 17), "fail")
    trays = count_trays(loads(9, all_bad, site=2) + loads(9, {3: "fail"}, station="B") + loads(9, {}))
    found = [(tray.station, tray.site, list(tray.often_failing)) for tray in trays]
    assert found == [("", 1, []), ("", 2, []), ("B", 1, [3])]


def test_a_chip_counts_once_by_its_first_attempts_in_its_first_socket():
    (tray,) = count_trays(
        [
            [unit(1, "open"), unit(1, "open", attempt=2), unit(2, "pass", attempt=3)],
            [unit(3, "pass"), unit(3, "fail", 85.0), unit(3, "fail", -40.0)],
            [unit(4, "pass"), unit(5, "fail", 85.0)],
            [unit(6, "pass"), unit(6, "fail", attempt=2)],
            [unit(None, "fail")],
        ]
    )
    counts = {
        number: (count.passed, count.failed, dict(count.bins)) for number, count in tray.sockets.items()
    }
    assert counts == {1: (0, 1, {(8, ""): 1}), 3: (0, 1, {(2, ""): 1}), 4: (1, 0, {}), 6: (1, 0, {})}
