"""Simulated series with totals: four places by two age groups, of which a test pushes some margins."""

from functools import cache

import pandas as pd

import lagcast

CELL = ["reference_date", "report_date"]


@cache
def crossed(kind="count", cadence="day", days=90):
    """Every report of every cell, so that rows can be added up."""
    simulated = lagcast.simulate(series=8, days=days, kind=kind, cadence=cadence, size=60, max_lag=16, mean_delay=3)
    found = pd.concat(simulated.to_frame(day).assign(report_date=pd.Timestamp(day)) for day in simulated.report_dates)
    found = found[(found.report_date - found.reference_date).dt.days <= 20]
    number = found.location.astype(int) - 1
    return found.assign(location="P" + (number // 2).astype(str), stratum=(number % 2).map({0: "young", 1: "old"}))


def summed(rows, **names):
    """With `location="N"`, the sum over locations under that name. Likewise `stratum`."""
    return rows.assign(**names).groupby(["location", "stratum", *CELL], as_index=False).sum()


def wide(samples):
    """A column for each series, and a row for each date and path."""
    return samples.pivot(index=["reference_date", "sample"], columns=["location", "stratum"], values="value")
