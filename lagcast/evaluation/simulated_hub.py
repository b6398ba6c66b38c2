"""Simulated forecasters with known faults, for the demo and the tests."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lagcast.core.quantiles import normal_scores
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation.scores import Targets

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
HORIZONS = 2


class Forecaster(NamedTuple):
    bias: float = 1.0  # its medians are this many times the truth
    noise: float = 0.1  # on the log scale
    later_bias: float | None = None  # in the second half of the rounds, if it changes


def model_output(history: History, forecasters: Mapping[str, Forecaster], rounds: int, seed: int = 0) -> pa.Table:
    """A hub's table for the last rounds of a weekly count."""
    random, last = np.random.default_rng(seed), int(history.rows.reference.max())
    shape = rounds, len(forecasters), len(history.series), HORIZONS
    back, model, series, horizon = np.indices(shape).reshape(4, -1)
    day = last - 7 * (rounds + HORIZONS - 2 - back)
    truth = Targets(history, Settings(cadence="week"), 1).standing(series, day + 7 * horizon, day + 10_000)
    faults = [(bias, noise, later_bias or bias) for bias, noise, later_bias in forecasters.values()]
    bias, noise, later_bias = np.array(faults)[model].T
    bias = np.where(back >= rounds // 2, later_bias, bias)
    logs = noise[:, None] * (random.normal(size=(len(truth), 1)) + normal_scores(LEVELS))
    cells = pa.table(
        {
            "model_id": np.array(list(forecasters))[model],
            "reference_date": day.astype("datetime64[D]"),
            "target": ["simulated count"] * len(day),
            "horizon": horizon,
            "target_end_date": (day + 7 * horizon).astype("datetime64[D]"),
            "location": np.array([key.location for key in history.series])[series],
            "output_type": ["quantile"] * len(day),
        }
    )
    table = cells.take(np.arange(len(day)).repeat(len(LEVELS)))
    values = np.round((bias * truth)[:, None] * np.exp(logs), 1).ravel()
    return table.append_column("output_type_id", [np.tile(LEVELS, len(day))]).append_column("value", [values])
