"""The features by which the quantile regression forest compares reports."""

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, filled, take_cells
from lagcast.core.calendar import weekday
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.scale import to_log

SHORT_HALF_LIFE, LONG_HALF_LIFE = 4, 28  # in days, of how much a series has lately been revised
SMALL_CHANGE = 0.02  # Changes are compared on a scale that is linear below this, and logarithmic above.
DIGITS = 5  # Rounding keeps the last bits, which depend on the signal's unit, from deciding a split.


class Features:
    """The features by which reports are compared. Each uses only what was known on the report's day."""

    def __init__(self, record: TrackRecord, offset: Floats, checkpoint: Checkpoint) -> None:
        self.record, triangle = record, record.triangle
        self.logs = to_log(triangle.zero_filled, offset[:, None, None])
        lags, first = record.error.shape[2], triangle.reports[0, 0]
        days, day_count = (triangle.reports[:, 1:lags] - first).ravel(), triangle.as_of - first + 1

        def by_report_day(cells: Floats | Bools) -> Floats:
            return np.array([np.bincount(days, series.ravel(), day_count)[:day_count] for series in cells])

        revision = np.fmax(np.abs(np.diff(self.logs[:, :, :lags])), 0)
        daily = np.array([by_report_day(np.minimum(revision, 1)), by_report_day(revision > 1e-9)])[..., None]
        day = (checkpoint.starts.covariates - checkpoint.skips.recorded) * triangle.settings.step
        # For each half-life, (2, S, days): by how much, and in how many dates, a series has lately been revised.
        self.activity = [
            checkpoint.named(f"activity_{half_life}").discounted_sum(daily, day, half_life)[..., 0] / half_life
            for half_life in (SHORT_HALF_LIFE, LONG_HALF_LIFE)
        ]

    def matrix(self, s: Ints, t: Ints, k: Ints) -> Floats:
        """(cells, features) for the reports at those positions."""
        record, logs, triangle = self.record, self.logs, self.record.triangle
        step, now, last = triangle.settings.step, logs[s, t, k], logs.shape[2] - 1
        day = triangle.reports[t, k] - triangle.reports[0, 0]

        def neighbour(back: int) -> Floats:
            return logs[s, np.maximum(t - back, 0), np.minimum(k + back * step, last)]

        def revised(back: int) -> Floats:
            """How the date that many periods earlier has been revised since it was this old."""
            return neighbour(back) - logs[s, np.maximum(t - back, 0), k]

        week, finished = 7 // step, triangle.settings.target_lag // step
        revisions = filled(np.array([revised(back) for back in ((2, 7, 14) if step == 1 else (1, 2, 3, 4))]))
        (short_size, short_count), (long_size, long_count) = self.activity
        changes = {
            "its last revision": now - logs[s, t, np.maximum(k - step, 0)],
            "its last week's, or three weeks'": now - logs[s, t, np.maximum(k - 3 * step - 4 // step, 0)],
            "its change from a week before": now - neighbour(week),
            "its change from its neighbours": now - (neighbour(1) + neighbour(2)) / 2,
            "recent dates' revisions since this lag": revisions.mean(axis=0),
            "their size": np.abs(revisions).mean(axis=0),
            "last week's": revisions[1 if step == 1 else 0],
            "finished dates'": filled(np.array([revised(finished + back) for back in range(4)])).mean(axis=0),
            "the series' revisions lately": short_size[s, day],
            "and over a longer time": long_size[s, day],
            "all series' lately": short_size.mean(axis=0)[day],
            "the ladder's correction": record.estimate[s, t, k] - now,
            "leaning on the level": record.covariates["smooth"][s, t, k],
            "its scale": record.scale[s, t, k],
        }
        is_unreported = np.isnan(triangle.parts[0, s, t, k])
        others = [np.log1p(k / step), now, long_count[s, day], short_count[s, day], is_unreported]
        others += [weekday(triangle.reports[t, k]), weekday(triangle.references[t])] if step == 1 else []
        return np.round(filled(np.column_stack([*map(compressed, changes.values()), *others])), DIGITS)

    def curve(self, t: Ints, k: Ints, periods: int) -> tuple[Floats, Floats]:
        """(S, cells, periods) the ladder's estimates and scales in those reports' vintages, from each one's date back.

        A finished date has its report, and no scale. A date that was not published is NaN.
        """
        record, triangle, back = self.record, self.record.triangle, np.arange(periods)
        dates, lags = t[:, None] - back, k[:, None] + back * triangle.settings.step
        exists, dates, target = dates >= 0, np.maximum(dates, 0), record.estimate.shape[2] - 1
        as_open, as_reported = (dates, np.minimum(lags, target)), (dates, np.minimum(lags, len(triangle.lags) - 1))
        is_open = lags < target
        estimates = np.where(is_open, take_cells(record.estimate, *as_open), take_cells(self.logs, *as_reported))
        is_published = np.isfinite(take_cells(triangle.values, *as_reported)) | triangle.leaves_out_zeros
        return np.where(exists & is_published, estimates, np.nan), take_cells(record.scale, *as_open) * is_open


def compressed(change: Floats) -> Floats:
    """Linear near 0, and logarithmic for large changes."""
    return np.arcsinh(change / SMALL_CHANGE)
