"""Hub model-output files in, and the same columns out with refined values."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from lagcast.core.arrays import Bools, Floats, Ints, significant
from lagcast.core.calendar import WEEKDAYS, weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.quantiles import DIGITS
from lagcast.core.results.forecasts import Submission
from lagcast.core.revisions.history import pack
from lagcast.core.signal import LONGEST_SLOW_LAG, SeriesKey, Settings
from lagcast.formats import pairs
from lagcast.formats.cells import dates, numbers, periods
from lagcast.formats.cells.grid import NOTHING, Column, Grid, label, listed, simplified
from lagcast.formats.containers import open_grid
from lagcast.formats.options import FileOptions, LongText, Text
from lagcast.formats.reading import clutter, roles
from lagcast.formats.reading.roles import Roles, Vocabulary

HUB: Vocabulary = {
    "reference_date": ("reference_date", "origin_date forecast_date round_id"),
    "target_end_date": ("target_end_date", "target_date"),
    "horizon": ("horizon",),
    "target": ("target",),
    "location": ("location",),
    "stratum": ("stratum", "age_group"),
    "model_id": ("model_id", "model"),
    "output_type": ("output_type", "type"),
    "output_type_id": ("output_type_id", "quantile"),
    "value": ("value",),
}
NAMED = re.compile(r"\d{4}-\d\d-\d\d-(.+?)(\.(csv|tsv|json|jsonl|parquet|xlsx|gz))+", re.IGNORECASE)
MAX_LEVELS, MAX_HORIZON, MAX_ROUNDS = 200, 400, 20_000
HUB_TYPES = {"referencedate": pa.date32(), "targetenddate": pa.date32(), "horizon": pa.int32(), "value": pa.float64()}


class ForecastOptions(FileOptions):
    model: Text | None = Field(None, description="For a file with no `model_id`. Default: the one in the file's name.")
    target: Text | None = Field(None, description="The target that this signal is, if the file has several.")
    columns: LongText | None = Field(None, description="Roles for columns, such as `reference_date:origin`.")


@dataclass(frozen=True)
class ModelOutput:
    """What one forecaster sent for one round."""

    model: str
    round: int
    sent: pa.Table  # every row and column, as text
    cells: pa.Table  # the quantile rows that can be refined, sorted: row, location, stratum, date, level, value
    value_column: int

    def starts(self) -> Bools:
        """Which cells begin a series and date."""
        parts = (self.cells[name].to_numpy() for name in ("location", "stratum", "date"))
        return np.append(True, np.any([part[1:] != part[:-1] for part in parts], axis=0))[: len(self.cells)]

    def submission(self) -> Submission:
        starts, level, value = self.starts(), self.cells["level"].to_numpy(), self.cells["value"].to_numpy()
        levels, heads = np.unique(level), self.cells.filter(starts)
        quantiles = np.full((len(heads), len(levels)), np.nan)
        quantiles[starts.cumsum() - 1, np.searchsorted(levels, level)] = value
        medians = quantiles[:, levels == 0.5].sum(axis=1) if 0.5 in levels else np.full(len(heads), np.nan)
        for row in np.flatnonzero(np.isnan(medians)):
            given = np.isfinite(quantiles[row])
            medians[row] = np.interp(0.5, levels[given], quantiles[row, given])
        series = tuple(map(SeriesKey, heads["location"].to_pylist(), heads["stratum"].to_pylist()))
        dates, horizons = heads["date"].to_numpy(), self._horizons(heads["row"])
        return Submission(self.model, self.round, series, dates, medians, levels, quantiles, horizons)

    def _horizons(self, rows: pa.ChunkedArray) -> Ints | None:
        """Hubs count them from different dates, so they are taken as written."""
        for name in (name for name in self.sent.column_names if simplified(name) == "horizon"):
            with suppress(pa.ArrowInvalid):
                return self.sent[name].take(rows).cast(pa.float64()).cast(pa.int64()).to_numpy()
        return None

    def refined(self, change: Floats) -> pa.Table:
        """`sent`, with each series and date's quantiles in order and `1 + change` times as large."""
        group, before = self.starts().cumsum() - 1, self.cells["value"].to_numpy()
        return self._with_values(before * (1 + change[group]))

    def with_quantiles(self, quantiles: Floats) -> pa.Table:
        """`sent`, with others in place of its submission's (rows, levels) quantiles, and each row's in order."""
        level = np.unique(self.cells["level"].to_numpy(), return_inverse=True)[1]
        return self._with_values(quantiles[self.starts().cumsum() - 1, level])

    def _with_values(self, after: Floats) -> pa.Table:
        """A forecaster who sends whole numbers gets whole numbers."""
        before = self.cells["value"].to_numpy()
        is_whole = (before % 1 == 0).all() and before.max(initial=0) > 1
        after = np.where(after == before, after, np.round(after) if is_whole else significant(after, DIGITS + 2))
        after = after[np.lexsort((after, self.starts().cumsum()))]
        texts = self.sent.column(self.value_column).to_numpy()
        texts[self.cells["row"].to_numpy()] = pa.array(after + 0.0).cast(pa.string()).to_numpy(zero_copy_only=False)
        name = self.sent.column_names[self.value_column]
        return self.sent.set_column(self.value_column, name, pa.array(texts, pa.string()))


def read(
    content: bytes, settings: Settings, anchor: int | None, options: ForecastOptions, limits: Limits
) -> tuple[list[ModelOutput], list[str]]:
    """The entries by round and forecaster, and warnings. `anchor` is any reference date of the signal."""
    mapped = dict(pairs.parsed(options.columns, "columns", "reference_date:origin"))
    grid = open_grid(content, options, roles.known_names(HUB, mapped), limits)
    named = Roles(grid, HUB, mapped)
    grid = clutter.removed(grid, named.require("reference_date"))
    is_used = _is_refinable(grid, named, options.target)
    models, model = _models(grid, named, options)
    rounds, cells = _cells(grid, is_used, named, settings, anchor, options)
    sent = _as_sent(grid)
    entry = pack(model, rounds)
    order = np.lexsort((model, rounds))
    groups = np.split(order, np.flatnonzero(np.diff(entry[order])) + 1)
    if len(groups) > MAX_ROUNDS:
        raise InvalidInput(f"The file has over {MAX_ROUNDS:,} pairs of forecaster and round.", "Send it in parts.")
    place, entries = is_used.cumsum() - 1, []
    for rows in groups:
        own = cells.take(place[rows[is_used[rows]]]).append_column("row", pa.array(np.flatnonzero(is_used[rows])))
        own = own.sort_by([(name, "ascending") for name in ("location", "stratum", "date", "level")])
        output = ModelOutput(models[model[rows[0]]], int(rounds[rows[0]]), sent.take(rows), own, named.require("value"))
        _refuse_repeats(output, grid, rows, named)
        entries.append(output)
    grid.warn(~is_used, "are not quantiles of this target on a date, and pass through unchanged")
    return entries, grid.notes.warnings


def _is_refinable(grid: Grid, named: Roles, target: str | None) -> Bools:
    when = named.get("target_end_date")
    rows = grid[named.require("output_type")].map(lambda text: text.casefold() == "quantile")
    rows &= ~grid[named.require("horizon", "Add target_end_date or horizon.") if when is None else when].is_blank
    if rows.any() and (position := named.get("target")) is not None:
        column = grid[position]
        offered = sorted({column.texts[code] for code in np.unique(column.codes[rows])})
        if target not in offered and (target or len(offered) > 1):
            remedy = "Say which this signal is with the option `target`."
            raise InvalidInput(f"The file forecasts {listed(offered)}.", remedy)
        rows &= column.map(lambda text: text == (target or offered[0]))
    if not rows.any():
        raise InvalidInput("The file has no rows of output_type quantile.", "Send a hub's model output with quantiles.")
    return rows


def _models(grid: Grid, named: Roles, options: ForecastOptions) -> tuple[list[str], Ints]:
    if (position := named.get("model_id")) is not None:
        return grid.labels(grid[position])
    match = NAMED.fullmatch(re.split(r"[/\\]", options.filename or "")[-1])
    if not (name := options.model or (match and match[1][:200])):
        remedy = "Set the option `model`, add a model_id column, or name the file DATE-TEAM-MODEL.csv."
        raise InvalidInput("The file does not say whose forecasts these are.", remedy)
    return [label(name)], np.zeros(len(grid), np.int64)


def _cells(
    grid: Grid, is_used: Bools, named: Roles, settings: Settings, anchor: int | None, options: ForecastOptions
) -> tuple[Ints, pa.Table]:
    """Every row's round, and the cells of the rows that are used."""
    used = grid.only(is_used)
    origin, when = grid[named.require("reference_date")], named.get("target_end_date")
    timing = used[named.require("horizon") if when is None else when]
    rounds, *ends = dates.parse([origin, *([] if when is None else [timing])], options, grid.notes)
    rounds = periods.read(origin, rounds, settings, True)
    grid.fault(rounds == dates.BAD, origin, "is not a date", "Write dates as YYYY-MM-DD.")
    level_column, value_column = (used[named.require(role)] for role in ("output_type_id", "value"))
    level, value = numbers.parse(used, [level_column, value_column], options, are_counts=False)[0].T
    used.fault(~((level > 0) & (level < 1)), level_column, "is not a level", "Give one between 0 and 1.")
    used.fault(np.isnan(value), value_column, "is not a number", "Correct it, or leave the row out.")
    if ends:
        date = periods.read(timing, ends[0], settings, False)
        date = settings.shifted(date, 0) if settings.months else date
    else:
        horizon = np.nan_to_num(numbers.parse(used, [timing], options, are_counts=True)[0][:, 0], nan=10**4)
        date = settings.shifted(rounds[is_used], horizon.clip(-(10**4), 10**4).astype(np.int64))
        if settings.cadence == "week" and anchor is not None:  # A round on a week's first day begins horizon 1.
            date = date - ((date - anchor) % settings.step == 1)
    farthest = LONGEST_SLOW_LAG if settings.months else MAX_HORIZON
    is_far = np.abs(date - rounds[is_used]) > farthest
    used.fault(is_far, timing, f"is not a date within {farthest} days of its round", "Check both dates.")
    if anchor is not None and not settings.months:
        day = WEEKDAYS[weekday(np.array([anchor]))[0]]
        is_off = ~is_far & ((date - anchor) % settings.step != 0)
        used.fault(is_off, timing, f"is not a {day}, as the signal's weeks are", "Name weeks by the same weekday.")
    stratum = named.get("stratum")
    strata = Column.of("stratum", pa.chunked_array([pa.repeat("all", len(used))])) if stratum is None else used[stratum]
    names = {"location": used.labels(used[named.require("location")]), "stratum": used.labels(strata, "all")}
    grid.check()
    if len(np.unique(level)) > MAX_LEVELS:
        raise InvalidInput(f"The file has more than {MAX_LEVELS} quantile levels.", "Check output_type_id.")
    series = {role: pa.array(texts).take(codes) for role, (texts, codes) in names.items()}
    return rounds, pa.table({**series, "date": date, "level": level, "value": value})


def _as_sent(grid: Grid) -> pa.Table:
    if len({*grid.names}) < len(grid.names):
        raise InvalidInput("Two columns of the file have the same name.", f"Its columns are {listed(grid.names, 30)}.")
    columns = (grid[j] for j in range(len(grid.names)))
    texts = [pa.array(map(label, column.texts), pa.string()).take(column.codes) for column in columns]
    return pa.table(texts, grid.names)


def _refuse_repeats(entry: ModelOutput, grid: Grid, rows: Ints, named: Roles) -> None:
    again = ~entry.starts() & (np.diff(entry.cells["level"].to_numpy(), prepend=-1) == 0)
    if again.any():
        marked = np.isin(np.arange(len(grid)), rows[entry.cells["row"].to_numpy()[again]])
        remedy = "Keep one of the rows, or name the column that tells them apart with columns=stratum:NAME."
        grid.fault(marked, grid[named.require("output_type_id")], "is given twice for one series and date", remedy)
        grid.check()


def aligned(tables: Callable[[], Iterable[tuple[ModelOutput, pa.Table]]], is_typed: bool = False) -> Iterator[pa.Table]:
    """The entries' tables, each with the columns of all. They are gone through twice, so that one is held at a time.

    They gain a `model_id` where that is all that tells them apart. With `is_typed`, so do the types that all can take.
    """
    models, heads, texts = set[str](), dict[tuple[str, ...], None](), set[str]()
    for entry, table in tables():
        models.add(entry.model)
        heads[tuple(table.column_names)] = None
        texts.update(field.name for field in (typed(table) if is_typed else table).schema if field.type == pa.string())

    def lacks_name(columns: Iterable[str]) -> bool:
        return len(models) > 1 and not {"modelid", "model"} & set(map(simplified, columns))

    names = dict.fromkeys(name for head in heads for name in (("model_id", *head) if lacks_name(head) else head))
    for entry, table in tables():
        if lacks_name(table.column_names):
            table = table.append_column("model_id", pa.repeat(entry.model, len(table)))
        own, blank = set(table.column_names), pa.nulls(len(table), pa.string())
        table = pa.table({name: table[name] if name in own else blank for name in names})
        cast = typed(table) if is_typed else table
        yield pa.table({name: (table if name in texts else cast)[name] for name in names})


def typed(table: pa.Table) -> pa.Table:
    """With the types that hubs give their Parquet columns, wherever the text allows."""
    for position, name in enumerate(table.column_names):
        if kind := HUB_TYPES.get(simplified(name)):
            column = table.column(position)
            is_blank = pc.is_in(pc.utf8_lower(column), pa.array(sorted(NOTHING)))
            with suppress(pa.ArrowInvalid):
                table = table.set_column(position, name, pc.if_else(is_blank, None, column).cast(kind))
    return table
