"""Simulated histories in the forms that tests need."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd

from app.core.nowcast import LEVELS
from app.evaluation import scores
from app.evaluation.backtest import replay
from app.formats.tables import csv_chunks, history_table
from app.methods.engine import Task

HEADER = "location,stratum,reference_date,report_date,value\n"


def as_csv(push, settings, keep=slice(None)):
    return b"".join(csv_chunks([history_table(push.series, push.rows[keep], settings)]))


def canonical(*lines):
    return HEADER + "".join(line + "\n" for line in lines)


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype={"location": str, "stratum": str})


def until(push, day):
    return replace(push, rows=push.rows[push.rows.report <= day])


def nowcast(history, settings, method, as_of=None, window=1):
    day = history.vintages[-1] if as_of is None else as_of
    [(_, nowcasts)] = replay(Task(settings, method, window), history, np.array([day]))
    return nowcasts


def scored(history, settings, method, days, window=1):
    """A row of scores for each cell of a replay."""
    targets = scores.Targets(history, settings, window)
    replayed = replay(Task(settings, method, window), history, np.asarray(days))
    return pd.concat([scores.score_cells(targets, day, nowcasts).assign(as_of=day) for day, nowcasts in replayed])


def level(nowcast, wanted):
    return nowcast.quantiles[:, np.searchsorted(LEVELS, wanted)]
