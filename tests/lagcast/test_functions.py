"""The library, as a notebook uses it."""

import pickle
from datetime import date

import pandas as pd
import pytest

import lagcast
from lagcast import keywords
from lagcast.core.signal import Settings
from lagcast.formats.options import ReadOptions

SIMULATED = lagcast.simulate(series=2, days=70, max_lag=20, skipped=0)
FRAME = SIMULATED.to_frame()
ASKED = {"target_lag": 14, "method": "ladder"}
SMALL = pd.DataFrame(
    {"location": "06", "date": ["2024-01-01"] * 2, "as_of": ["2024-01-02", "2024-01-03"], "value": [5, 7]}
)


def test_a_frame_a_file_and_a_history_that_was_read_give_one_nowcast(tmp_path):
    FRAME.to_csv(path := tmp_path / "cases.csv", index=False)
    first, *others = (lagcast.nowcast(data, **ASKED).to_frame() for data in (FRAME, path, str(path), SIMULATED))
    assert list(first) == ["location", "stratum", "reference_date", "as_of", "lag", "reported", "quantile", "value"]
    assert (first.value > first.reported).mean() > 0.5
    for other in others:
        pd.testing.assert_frame_equal(other, first)
    earlier = lagcast.nowcast(FRAME, as_of=pd.Timestamp("2024-03-01"), quantiles=[0.5], **ASKED)
    assert (earlier.as_of, len(earlier.to_frame()), len(earlier.to_frame([0.1, 0.9]))) == (date(2024, 3, 1), 28, 56)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (SMALL.astype({"date": "datetime64[ns]", "location": "category", "value": "Int64"}), {}),
        (SMALL.assign(as_of=pd.to_datetime(SMALL.as_of + " 23:30").dt.tz_localize("America/Los_Angeles")), {}),
        (SMALL.set_index(["location", "date"]), {}),
        (SMALL.set_axis([7, 3]).assign(value=[5, "7"]), {}),
        (SMALL.drop(columns="as_of").assign(delay=pd.to_timedelta([1, 2], "D")), {}),
        (
            SMALL.astype({"as_of": "datetime64[s]"}).pivot(index="date", columns="as_of", values="value"),
            {"location": "06"},
        ),
        (
            SMALL.rename(columns={"value": "ill"}).assign(well=1, bug="flu"),
            {"columns": {"value": "ill"}, "where": {"bug": "flu"}},
        ),
    ],
)
def test_frames_are_read_whatever_their_types_and_index(frame, options):
    rows = lagcast.read(frame, **options).to_frame().astype(str).to_numpy().tolist()
    assert rows == [["06", "all", "2024-01-01", "2024-01-02", "5.0"], ["06", "all", "2024-01-01", "2024-01-03", "7.0"]]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (SMALL.assign(date="2024-W01", as_of=["2024-01-09", "2024-01-10"]), {}, 'Set cadence="week".'),
        (SMALL.drop(columns="value"), {}, 'columns={"value": "NAME"}, or set form="line_list"'),
        (SMALL.rename(columns={"value": "count"}), {}, 'form="totals" or form="increments"'),
        (SMALL.drop(columns="as_of"), {}, "Set the keyword `report_date`"),
        (SMALL.assign(signal=["a", "b"]), {}, 'signal="NAME"'),
        (SMALL, {"targetlag": 3}, "Did you mean target_lag?"),
        (SMALL, {"window": 99}, "The keyword `window` cannot be 99"),
        (SMALL, {"as_of": "soon"}, "YYYY-MM-DD"),
        (SIMULATED, {"cadence": "week"}, "to `read`"),
        (SIMULATED, {"form": "totals"}, "to `read`"),
        ("missing.csv", {}, "No such file"),
        ([1, 2], {}, "the type int is not a table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_give_their_remedy_in_python_s_terms(data, options, words):
    with pytest.raises(lagcast.LagcastError) as caught:
        lagcast.nowcast(data, **options)
    assert words in str(pickle.loads(pickle.dumps(caught.value)))


def test_a_warning_points_at_the_caller():
    with pytest.warns(lagcast.LagcastWarning, match="insufficient_history") as caught:
        lagcast.nowcast(SMALL[:1])
    assert caught[0].filename == __file__


def test_named_dates_get_the_numbers_of_a_full_replay():
    full, days = (
        lagcast.backtest(SIMULATED, start="2024-02-10", end="2024-02-27", **ASKED),
        ["2024-02-26", "2024-02-12"],
    )
    some, every = lagcast.backtest(SIMULATED, dates=days, **ASKED).to_frame(), full.to_frame()
    pd.testing.assert_frame_equal(some, every[every.as_of.isin(pd.to_datetime(days))].reset_index(drop=True))
    assert full.scores("series").cells.sum() == full.scores("lag").cells.sum() == full.scores().cells.item() > 400
    with pytest.raises(lagcast.LagcastError, match="nearest is that of 2024-03-10"):
        lagcast.backtest(SIMULATED, dates=["2024-03-20"])


def test_every_result_has_a_frame_a_chart_and_a_display_in_which_names_stay_text(tmp_path):
    history = lagcast.read(FRAME.replace("01", "<b>$x"), target_lag=14)
    results = history, lagcast.nowcast(history, method="ladder"), lagcast.diagnostics(history)
    for result in (*results, lagcast.backtest(history, dates=["2024-02-20"], method="ladder")):
        assert len(result.to_frame()) > 10
        assert result.plot(tmp_path / "chart.svg").axes[0].lines
        assert ("<table" in result._repr_html_(), "<b>" in result._repr_html_(), len(repr(result)) < 2000) == (
            True,
            False,
            True,
        )
    assert results[1].plot()._repr_png_().startswith(b"\x89PNG")


def test_long_work_shows_its_progress_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr("lagcast.progress.QUIET_SECONDS", 0)
    for progress in (False, True):
        lagcast.backtest(SIMULATED, start="2024-03-09", progress=progress, **ASKED)
        assert ("Replaying vintages: 33%" in capsys.readouterr().err) == progress


def test_the_typed_keywords_are_the_settings_and_the_reading_options():
    assert keywords.Serving.__annotations__.keys() == Settings.model_fields.keys()
    assert keywords.Reading.__annotations__.keys() == {*ReadOptions.model_fields, "git"}
