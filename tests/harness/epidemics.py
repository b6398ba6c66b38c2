"""Weekly histories whose final values a test writes out. They are simulated."""

import numpy as np
import pandas as pd

WEEK = pd.Timedelta(days=7)


def weekly(finals, end="2025-01-04", vintages=30, first_share=0.9, behind=None):
    """From each place's values up to the week `end`. A week comes out four days later in part, and then whole.

    The last `vintages` weeks have a release each. `behind` says how many of the last ones a place has missed.
    """
    random, rows = np.random.default_rng(0), []
    for place, values in finals.items():
        weeks = pd.date_range(end=end, periods=len(values), freq="7D")
        releases = (weeks + pd.Timedelta(days=4))[-vintages : len(weeks) - (behind or {}).get(place, 0)]
        for week, value in zip(weeks, np.round(values).astype(int), strict=True):
            for lag, reported in ((4, random.binomial(value, first_share)), (11, value)):
                if (day := week + pd.Timedelta(days=lag)) <= releases[-1] and (lag == 11 or day >= releases[0]):
                    rows.append((place, week, max(day, releases[0]), reported))
    return pd.DataFrame(rows, columns=["location", "reference_date", "report_date", "value"])


def seasonal(peak, years=4, seed=0, end="2025-01-04"):
    """Poisson counts with a wave that peaks early each February, at 0.7 to 1.3 times `peak`."""
    random, weeks = np.random.default_rng(seed), pd.date_range(end=end, periods=52 * years + 27, freq="7D")
    season = (weeks - pd.DateOffset(months=7)).year.to_numpy()
    from_peak = (weeks - pd.to_datetime([f"{year + 1}-02-01" for year in season])) / WEEK
    heights = random.uniform(0.7, 1.3, years + 2)[season - season[0]]
    return random.poisson(peak * (0.02 + heights * np.exp(-0.5 * (from_peak.to_numpy() / 4) ** 2)))


def five_places(weeks=70):
    """One each that grows, declines, is tiny, and is a month behind; and one that grows from next to nothing."""
    random, lately = np.random.default_rng(1), np.maximum(np.arange(weeks) - (weeks - 9), 0)
    means = {"up": 200 * 1.3**lately, "down": 2500 * 0.8**lately, "tiny": 2 + 0 * lately, "late": 300 + 0 * lately}
    means["small"] = 12 * 1.35**lately
    return weekly({place: random.poisson(mean) for place, mean in means.items()}, behind={"late": 4})


FIVE_PLACES = {"cadence": "week", "target_lag": 25, "thresholds": {"moderate": 250, "high": 1000}}
