"""The briefing's sentences, from the library and the command."""

import re
import warnings
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.briefing import chart, words
from lagcast.core.calendar import overdue_after
from tests.harness.epidemics import FIVE_PLACES, five_places, seasonal, weekly
from tests.harness.processes import run

pytestmark = pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
NAMES = pd.DataFrame({"location": ["up", "down", "late"], "name": ["Upton", "Downs", "Lateham"]})
HOSTILE = '<script>alert(1)</script>"&amp;'


def flat(text):
    return " ".join(text.split())


@cache
def result(as_of="2025-01-08"):
    with warnings.catch_warnings(action="ignore"):
        return lagcast.nowcast(five_places(), as_of=as_of, places=NAMES, method="ladder", **FIVE_PLACES)


def text_of(nowcast, **options):
    return flat(nowcast.briefing(format="text", **{"replays": 0} | options))


def test_it_says_where_it_is_growing_how_high_it_is_and_what_is_late():
    text = text_of(result(), title="Cases", source="A simulation")
    for sentence in (
        "Cases: growing in 2 of 4 places with current data",
        "For the week dated 4 Jan 2025. Data as of 8 Jan 2025. Source: A simulation",
        "Growing in 2 places: Upton and small. * Declining in 1 place: Downs. * It cannot be told in 1 place: tiny.",
        "The likeliest level is high in 1 place: Upton. * The likeliest level is moderate in 1 place: Downs.",
        "Behind the others, and so not counted above: Lateham (4 weeks).",
        "Too few cases to tell a direction: tiny.",
        "That is not known yet",
        "Levels begin at stated thresholds, for one week: moderate at 250 and high at 1,000.",
    ):
        assert sentence in text
    assert "overdue" not in text


def test_what_it_says_has_changed_is_what_two_trends_differ_in():
    days = [str(day) for day in result().source().report_dates[-9:]]
    said = [result(day).trend().summary().set_index("location") for day in days]
    began = next(n for n, table in enumerate(said) if "growing" in table.direction["up"])
    rose = next(n for n, table in enumerate(said) if table.level["up"] == "high")
    assert began
    assert re.search(r"Newly growing or likely growing in \d places?: Upton", text_of(result(days[began])))
    assert "The level has risen in 1 place: Upton (now high)." in text_of(result(days[rose]))
    assert "Upton (now" not in text_of(result(days[rose + 1]))


def test_a_single_series_has_its_estimate_its_revision_and_its_chart():
    nowcast = lagcast.nowcast(weekly({"a": seasonal(3000)}), cadence="week", target_lag=25, thresholds="seasons")
    [trend], text = nowcast.trend([0.025, 0.5, 0.975]).series, text_of(nowcast, unit="admissions")
    low, median, high = (f"{value:,.0f}" for value in trend["newest"])
    assert f"a: {median} ({low} to {high}) admissions in the week dated 4 Jan 2025 once late reports are in" in text
    assert f"against {trend['reported_newest']:,.0f} reported so far. The level is {trend['level']}" in text
    assert re.search(rf"28 Dec 2024 was .*, and is now {trend['before'][1]:,.0f}", text)
    assert text.startswith("signal: growing")
    assert ">medium</text>" in nowcast.briefing(replays=0)


def test_its_track_record_is_a_backtest_s_and_knows_nothing_of_later_vintages():
    rows = weekly({"a": seasonal(3000), "b": seasonal(900, seed=1)}, vintages=60)
    settings = {"cadence": "week", "target_lag": 25, "method": "ladder", "as_of": "2024-05-01"}
    text = text_of(lagcast.nowcast(rows, **settings), replays=99)
    known = rows[rows.report_date <= settings["as_of"]]
    assert text == text_of(lagcast.nowcast(known, **settings), replays=99)
    said = lagcast.backtest(known, cadence="week", target_lag=25, method="ladder", end="2024-03-23").said
    assert said.firm > 10
    assert f'"Growing" or "declining" was right {said.firm_right:.0f} of {said.firm:.0f} times' in text
    assert (
        "between 22 Nov 2023 and 20 Mar 2024 were checked against the final values. They were made afterwards" in text
    )


def test_it_says_that_the_whole_signal_is_overdue():
    assert "overdue" not in text_of(result("2025-01-18"))
    assert "A release was expected by 18 Jan 2025, and none had come by 19 Jan 2025." in text_of(result("2025-01-19"))
    assert "The data is overdue." in text_of(result(None))
    weekdays = np.flatnonzero(np.arange(40) % 7 < 5)
    assert (overdue_after(weekdays), overdue_after(np.arange(0, 400, 30))) == (39 + 1 + 3, 390 + 30 + 10)


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(attributes)

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text_and_the_page_needs_nothing_else():
    label, places = HOSTILE, pd.DataFrame({"location": ["up"], "name": [HOSTILE]})
    rows = five_places().replace({"location": {"small": "=<b>\u202e"}})
    nowcast = lagcast.nowcast(rows, places=places, method="ladder", **FIVE_PLACES | {"thresholds": {"<i>": 250}})
    page = Parsed(nowcast.briefing(title=label, unit=label, source=label, replays=0))
    assert not page.tags & {"script", "b", "i", "img", "a"}
    assert [value for name, value in page.attributes if name in ("href", "src")] == ["data:,"]
    assert page.text.count(label) >= 7
    assert "\u202e" not in text_of(nowcast)


@pytest.mark.parametrize("kind", ["count", "fraction", "value"])
@pytest.mark.parametrize(
    ("cadence", "days"), [("day", 7), ("day", 60), ("week", 200), ("month", 900), ("quarter", 2000)]
)
def test_every_kind_and_cadence_has_one_also_in_its_first_days(kind, cadence, days):
    history = lagcast.simulate(series=2, days=days, kind=kind, cadence=cadence, max_lag=200 if days > 200 else 20)
    for as_of, method, window in (
        (history.report_dates[0], "uncorrected", 1),
        (None, "ladder", 1),
        (None, "ladder", 2),
    ):
        settings = {"target_lag": 120 if days > 200 else 14, "thresholds": "high:0.1", "totals": "location:both"}
        page = lagcast.nowcast(history, as_of=as_of, method=method, window=window, **settings).briefing(replays=1)
        assert not re.search(r"\b(None|nan|NaN)\b(?! (has|of))", page)
        assert page.count("<h2>") == 7


def test_the_command_writes_what_the_function_does(tmp_path):
    five_places().to_csv(rows := tmp_path / "signal.csv", index=False)
    NAMES.to_csv(names := tmp_path / "places.csv", index=False)
    flags = "--cadence week --target-lag 25 --method ladder --thresholds moderate:250,high:1000 --as-of 2025-01-08"
    done = run(
        "briefing",
        rows,
        *flags.split(),
        "--places",
        names,
        "--title",
        "Cases",
        "--replays",
        1,
        "--out",
        tmp_path / "a.txt",
    )
    assert done.returncode == 0, done.stderr
    result().briefing(tmp_path / "b.txt", title="Cases", replays=1)
    assert (tmp_path / "a.txt").read_text() == (tmp_path / "b.txt").read_text()
    assert (tmp_path / "a.txt").read_text().startswith("Cases: growing")


def test_numbers_chances_and_lists_read_rightly():
    assert [*map(words.number, (0, 0.012345, 2.5, 99.96, 100.5, -1234.5))] == [
        "0",
        "0.0123",
        "2.5",
        "100",
        "101",
        "-1,235",
    ]
    assert [*map(words.chance, (0.009, 0.104, 0.29, 0.899, 0.9, 0.991))] == [
        "under 1%",
        "11%",
        "29%",
        "89%",
        "90%",
        "over 99%",
    ]
    assert [words.joined([*"abcd"], most) for most in (2, 3)] == ["a, b and 2 more", "a, b, c and d"]
    assert words.joined(["a, 1", "b", "c"]) == "a, 1; b and c"
    assert chart.ticks(-3, 17).tolist() == [-5, 0, 5, 10, 15, 20]


def test_a_notebook_shows_names_whole_reasons_and_the_series_that_are_chosen():
    nowcast = result()
    [reason] = nowcast.flags().query("name == 'Lateham'").reason
    assert len(reason) > 60
    assert reason in repr(nowcast.flags())
    for shown in (nowcast, nowcast.trend()):
        assert re.search(r"Upton .*growing .*high", repr(shown))
    assert repr(nowcast.trend()).index("Upton") < repr(nowcast.trend()).index("Downs")
    figure = nowcast.plot(series=["Downs", ("up", "all")], seasons=1)
    assert [panel.get_title() for panel in figure.axes] == [
        "Downs\ndeclining, level moderate",
        "Upton\ngrowing, level high",
    ]
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[1].lines}
    assert (list(lines["where a level begins"]), np.nanmax(lines["1 year earlier"]) < 260) == ([1000, 1000], True)
    legend = nowcast.trend().plot(series=["Upton", "tiny"]).legends[0]
    assert [text.get_text() for text in legend.texts] == ["95% interval", "median"]
    with pytest.raises(lagcast.LagcastError, match="no series 'Uptown'"):
        nowcast.plot(series="Uptown")
