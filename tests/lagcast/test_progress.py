import io
import itertools

import pytest

from lagcast import progress
from lagcast.progress import Pace


def estimates(steps):
    """After each (kind, seconds): the estimate, and what was truly left."""
    kinds, ends = [kind for kind, _ in steps], list(itertools.accumulate(seconds for _, seconds in steps))
    pace = Pace({kind: kinds.count(kind) for kind in kinds}, 0)
    for kind, now in zip(kinds, ends, strict=True):
        pace.add(kind, now)
        yield pace.seconds_left, ends[-1] - now


def test_neither_compiling_nor_a_slow_fit_misleads_the_estimate():
    stretch = [("fit", 20), *[("nowcast", 1)] * 14]
    found = list(estimates([("fit", 60), ("nowcast", 9), *stretch[2:], *stretch * 17]))
    assert [estimate for estimate, _ in found[:15]] == [None] * 15
    assert [estimate for estimate, _ in found[15:-1]] == [pytest.approx(left) for _, left in found[15:-1]]


def test_a_kind_that_is_over_or_has_not_begun_holds_no_estimate_up():
    one_fit = [estimate for estimate, _ in estimates([("fit", 60), ("nowcast", 9), ("nowcast", 2), ("nowcast", 2)])]
    assert one_fit == [None, None, 2, None]
    assert [estimate for estimate, _ in estimates([*[("fit", 5)] * 3, ("nowcast", 1)])][:2] == [None, 5]


@pytest.mark.parametrize(("seconds", "words"), [(0.2, "1 s"), (99, "99 s"), (610, "10 min")])
def test_the_time_left_is_no_more_exact_than_it_can_be(seconds, words):
    pace = Pace({"": 3}, 0)
    pace.add("", 7)
    assert (pace.share, pace.time_left) == (1 / 3, "")
    pace.add("", 7 + seconds)
    assert pace.time_left == f"about {words} left"


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_log_and_a_terminal_both_show_the_share_and_the_time_left(monkeypatch, is_terminal):
    monkeypatch.setattr("sys.stderr", shown := io.StringIO())
    monkeypatch.setattr(shown, "isatty", lambda: is_terminal, raising=False)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": itertools.count(0, 10).__next__}))
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress("Counting", 4) as advance:
        advance()
        advance()
    assert all(words in shown.getvalue() for words in ("Counting", "50%", "about 20 s left"))
