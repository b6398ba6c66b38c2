"""Joint sample paths over dates and series, and what is read off them. docs/trends.md has the equations.

A nowcast's quantiles are the margins, and a Gaussian copula joins them. Nothing here is compiled or reads the history,
so the API can draw paths from a stored nowcast. `ladder.dependence` learns the copula.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from cachetools import LRUCache

from lagcast.core.arrays import Floats, divide, significant
from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import DIGITS
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import SeriesKey, Settings
from lagcast.sampling import amounts
from lagcast.sampling.copula import Copula
from lagcast.sampling.reconciliation import reconciled_division

MAX_SAMPLES = 10_000
MAX_DRAWS = 50_000_000  # of one nowcast: paths, times the cells of the series asked for and of their parts
SUMMARY_SAMPLES = 1000  # from which totals' quantiles and trends are read, with the seed 0
PIECE = 200_000  # draws that are handed on at a time
KEPT_BYTES = 2**27  # of totals' paths. One that is needed again after that is drawn again.


class Paths:
    """A series' paths depend on the seed, and never on which other series are asked for.

    `nowcasts` must hold those that are asked for, and all that `needed` names. With `ahead`, their forecasts up to that
    many days after `as_of` become rows.
    """

    def __init__(
        self,
        nowcasts: Mapping[SeriesKey, SeriesNowcast],
        settings: Settings,
        as_of: int,
        count: int,
        seed: int = 0,
        ahead: int = 0,
    ) -> None:
        if ahead:
            nowcasts = {key: nowcast.with_forecast(as_of + ahead) for key, nowcast in nowcasts.items()}
        self.nowcasts, self.settings = nowcasts, settings
        self.copula = Copula(settings, as_of, count, seed)
        self.kept = LRUCache[tuple[str, SeriesKey], Floats](KEPT_BYTES, lambda paths: min(paths.nbytes, KEPT_BYTES))

    def of(self, key: SeriesKey) -> Floats:
        """(R, paths) for the series' open dates."""
        return self.with_settled(key)[len(self.nowcasts[key].basis.settled) :]

    def in_pieces(self, keys: Iterable[SeriesKey]) -> Iterator[list[SeriesNowcast]]:
        """Those series, with paths in place of their quantiles, a few at a time. There is always one piece."""
        piece: list[SeriesNowcast] = []
        for key in keys:
            if sum(nowcast.quantiles.size for nowcast in piece) > PIECE:
                yield piece
                piece = []
            # Adding 0.0 turns a count that was rounded to -0.0 into 0.0.
            drawn = self.of(key) + 0.0 if self.settings.kind == "count" else significant(self.of(key), DIGITS + 2)
            piece.append(replace(self.nowcasts[key], quantiles=drawn))
        yield piece

    def with_settled(self, key: SeriesKey) -> Floats:
        """(E + R, paths)."""
        nowcast = self.nowcasts[key]
        if nowcast.total is None:
            return self.copula.draw(nowcast.with_settled())
        if self.settings.kind != "fraction":
            return self._amounts(key)
        return np.clip(divide(self._amounts(key), amounts.sizes(nowcast)[1, :, None], 0), 0, 1)

    def _amounts(self, key: SeriesKey) -> Floats:
        """As `_unadjusted`, but moved if the series is in a total's second division."""
        unadjusted, total = self._unadjusted(key), self.nowcasts[key].total
        if total is None or total.fitted_to is None:
            return unadjusted
        whole = self.nowcasts[total.fitted_to]
        assert whole.total
        if (name := ("adjusted", whole.key)) not in self.kept:
            second = [(self.nowcasts[part], self._unadjusted(part)) for part in whole.total.second_parts]
            self.kept[name] = reconciled_division(whole, self._unadjusted(whole.key), second, self.settings.kind)
        adjusted = self.kept[name][whole.total.adjusted.index(key)]
        adjusted = amounts.on(adjusted, amounts.dates(whole), amounts.dates(self.nowcasts[key]), np.nan)
        return np.where(np.isnan(adjusted), unadjusted, adjusted)

    def _unadjusted(self, key: SeriesKey) -> Floats:
        """(E + R, paths) of amounts: the series' own draws, or the sum of its parts'."""
        nowcast = self.nowcasts[key]
        if nowcast.total is None or not nowcast.total.parts:
            return self._drawn(nowcast.own or nowcast)
        if (name := ("sum", key)) not in self.kept:
            self.kept[name] = self._summed(nowcast)
        return self.kept[name]

    def _drawn(self, nowcast: SeriesNowcast) -> Floats:
        values = self.copula.draw(nowcast.with_settled())
        return values * amounts.sizes(nowcast)[1, :, None] if self.settings.kind == "fraction" else values

    def _summed(self, whole: SeriesNowcast) -> Floats:
        """The parts and the remainder, which errs as the total's own nowcast does, in proportion to its share."""
        assert whole.total
        expected = whole.total.rest[:, None]
        parts = np.zeros((len(amounts.dates(whole)), self.copula.count))
        for part in whole.total.parts:
            parts += amounts.of_part(self._amounts(part), self.nowcasts[part], whole)
        if whole.own is None or not (expected.any() or whole.total.remainder):
            return parts
        own = self._drawn(whole.own)
        remainder = expected + whole.total.remainder * (own - amounts.means(whole.own)[:, None])
        if self.settings.kind != "value":  # It is negative only as far as expected, and the total never is.
            remainder = np.maximum(remainder, np.maximum(np.minimum(expected, 0), -parts))
        remainder = np.round(remainder) if self.settings.kind == "count" else remainder
        return np.where(np.isnan(expected), own, parts + remainder)


def needed(keys: Iterable[SeriesKey], totals: Mapping[SeriesKey, SeriesNowcast]) -> set[SeriesKey]:
    """Those series, and all from which their paths are made. `totals` may leave out the series that have no `total`."""
    seen, waiting = set(), list(keys)
    while waiting:
        if (key := waiting.pop()) not in seen:
            seen.add(key)
            if key in totals and (total := totals[key].total):
                waiting += [*total.parts, *total.second_parts, total.fitted_to or key]
    return seen


def check(samples: int, seed: int, cells: int = 0) -> None:
    if not 1 <= samples <= MAX_SAMPLES:
        raise InvalidInput(f"The option `samples` cannot be {samples}.", f"Ask for 1 to {MAX_SAMPLES:,} paths.")
    if not 0 <= seed < 2**32:
        raise InvalidInput(f"The option `seed` cannot be {seed}.", f"Give a whole number from 0 to {2**32 - 1}.")
    if samples * cells > MAX_DRAWS:
        cause = f"{samples:,} paths of {cells:,} cells are more than the limit of {MAX_DRAWS:,} draws."
        remedy = f"Ask for at most {MAX_DRAWS // cells:,}, or for fewer series. A total counts with all of its parts."
        raise InvalidInput(cause, remedy)


def of_all(
    nowcasts: Sequence[SeriesNowcast], settings: Settings, as_of: int, samples: int, seed: int, ahead: int = 0
) -> Iterator[list[SeriesNowcast]]:
    paths = Paths({nowcast.key: nowcast for nowcast in nowcasts}, settings, as_of, samples, seed, ahead)
    check(samples, seed, sum(len(nowcast.references) for nowcast in paths.nowcasts.values()))
    return paths.in_pieces(paths.nowcasts)
