"""Weekly admissions from hospitals of which some report a week late, and three signals that might go with them.

`python -m tests.harness.sites` prints what each does to the error of `auto`.
"""

import numpy as np
import pandas as pd

import lagcast
from lagcast.evaluation.simulator import Scenario, simulate

LAGS = 4, 11, 18  # days from a week's end to its releases
COMPANIONS = "sites", "faster", "noise"
SAMPLED = 0.3  # the share of cases that the faster feed sees


def signals(series=10, weeks=90, size=2000, seed=0):
    """One long table, with a `signal` column.

    - `admissions` first lacks the sites that are late. In most weeks 90 to 100% are in, and in three of ten only 60 to
      85%. Small sites are late more often, so dividing by that share overcorrects. The second release is whole.
    - `sites` counts the sites behind each release. Each series has its own number of them.
    - `faster` is a sample of the same cases, which is whole in its first release.
    - `noise` looks like `sites`, and has nothing to do with the admissions.
    """
    scenario = Scenario(series, 7 * weeks + 4, cadence="week", seed=seed, size=size, max_lag=7, skipped=0, drift=0)
    push, random = simulate(scenario), np.random.default_rng(seed)
    dates, tables = np.unique(push.rows.reference).astype("datetime64[D]"), []
    for key, final in zip(push.series, push.rows.values.reshape(series, -1).astype(int), strict=True):
        sizes = random.lognormal(0, 0.6, random.integers(40, 120))
        cases, is_in = random.multinomial(final, sizes / sizes.sum()), _on_time(random, sizes, len(dates))
        sample = random.binomial(final, SAMPLED)
        first_and_last = {
            "admissions": ((cases * is_in).sum(axis=1), final),
            "sites": (is_in.sum(axis=1), len(sizes)),
            "faster": (sample, sample),
            "noise": (_on_time(random, sizes, len(dates)).sum(axis=1), len(sizes)),
        }
        for signal, (first, last) in first_and_last.items():
            for lag, value in zip(LAGS, (first, last, last), strict=True):
                cells = {"signal": signal, "location": key.location, "reference_date": dates}
                tables.append(pd.DataFrame(cells | {"report_date": dates + lag, "value": value}))
    table = pd.concat(tables, ignore_index=True)
    return table[table.report_date <= dates[-1] + LAGS[0]]


def _on_time(random, sizes, weeks):
    """(weeks, sites) whether each site is in the first release."""
    share = np.where(random.random(weeks) < 0.3, random.uniform(0.6, 0.85, weeks), random.uniform(0.9, 1, weeks))
    places = (sizes * random.exponential(size=(weeks, len(sizes)))).argsort().argsort()  # The late ones come first.
    return places >= np.round((1 - share) * len(sizes))[:, None]


def admissions(table, *companions):
    """What `lagcast.read` makes of the admissions, with those signals as their companions."""
    rows = table[table.signal.isin(["admissions", *companions])]
    return lagcast.read(rows, signal="admissions", cadence="week", target_lag=LAGS[-1])


def newest_week_error(table, *companions, weeks=22):
    """The mean log WIS of `auto` for first releases, over that many of the last vintages."""
    source = admissions(table, *companions)
    replayed = lagcast.backtest(source, dates=source.report_dates[-weeks:], retrain_days=91, keep=False, progress=False)
    return replayed.scores("lag").loc[LAGS[0], "log_wis"]


def error_ratios(**parameters):
    """For each companion, the newest week's error with it over that with none."""
    table = signals(**parameters)
    alone = newest_week_error(table)
    return {name: newest_week_error(table, name) / alone for name in COMPANIONS}


if __name__ == "__main__":
    for name, ratio in error_ratios().items():
        print(f"With the companion {name}, the newest week's error changes by {ratio - 1:+.1%}.")
