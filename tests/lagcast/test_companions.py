"""Which other signals are read beside a signal, and which of their series goes with each of its own."""

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.revisions.companions import counterparts
from lagcast.core.revisions.history import History, Rows
from lagcast.core.signal import SeriesKey


def keys(names):
    return tuple(SeriesKey(*name.split("/")) for name in names.split())


@pytest.mark.parametrize(
    ("own", "others", "expected"),
    [
        ("a/old a/young b/old", "a/old a/young b/old b/young", {"a/old": 0, "a/young": 1, "b/old": 2}),
        ("a/old b/old b/young", "a/all b/all", {"a/old": 0, "b/old": 1, "b/young": 1}),
        ("a/old b/old", "nation/all", {"a/old": 0, "b/old": 0}),
        ("a/all b/all c/all", "a/middle a/old a/young c/old", {"c/all": 3}),
        ("a/all", "b/all c/all", {}),
        ("a/all", "", {}),
    ],
    ids=["the same name", "the location's only one", "the only one of all", "one of several", "none", "no series"],
)
def test_a_series_gets_the_rows_of_its_counterpart_under_its_own_name(own, others, expected):
    """The other signal's series number `n` was first reported on day `n`, and has `n + 1` dates with the value `n`."""
    numbers = np.arange(len(keys(others)))
    series, dates = np.nonzero(numbers[:, None] >= numbers)
    other = History(keys(others), numbers, numbers, 0, Rows(series, dates, series, series[:, None] * 1.0))
    paired = counterparts(keys(own), other)
    assert (paired.series, paired.first_report.tolist()) == (keys(" ".join(expected)), list(expected.values()))
    rows = np.column_stack([paired.rows.series, paired.rows.reference, paired.rows.values]).tolist()
    assert rows == [[s, date, n] for s, n in enumerate(expected.values()) for date in range(n + 1)]


def table(**values):
    days = pd.date_range("2024-01-01", periods=5)
    cells = {"location": "a", "reference_date": days, "report_date": days}
    return pd.concat(pd.DataFrame({"signal": name, **cells, "value": value}) for name, value in values.items())


def read_beside(data, **options):
    made = lagcast.nowcast(data, signal="cases", target_lag=2, progress=False, **options)
    return sorted(made.source().history.companions)


def test_all_other_signals_are_companions_of_a_method_that_reads_them():
    data = table(cases=9, sites=4, temperature=-1.5)
    assert read_beside(data) == ["sites", "temperature"]
    assert read_beside(data, method="ladder") == []


def test_a_signal_that_cannot_be_read_is_left_out():
    assert read_beside(table(cases="9", alert="high", sites="4")) == ["sites"]
