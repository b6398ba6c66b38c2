"""From a refusal to the whole set of options that would read the file, or to the questions that come first.

A refusal that one option settles carries it as its detail `suggestion`, and `proposals` finds the columns. Each step
is tried on the file, so a suggestion is made only if the file can then be read. Lagcast never acts on it unasked.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lagcast.core.calendar import iso
from lagcast.core.errors import SUGGESTION, InvalidInput, LagcastError
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Settings
from lagcast.formats import pairs
from lagcast.formats.cells.grid import Grid, listed, shortened
from lagcast.formats.columns import contents
from lagcast.formats.options import ReadOptions, as_query
from lagcast.formats.reading import checks, forms
from lagcast.formats.reading.proposals.draft import Proposal

WIDEST, STEPS = 200, 10
PLACEHOLDERS = {"report_date": ("YYYY-MM-DD", "2999-01-01"), "location": ("NAME", "all")}
OF_THE_SIGNAL = ("cadence", "kind")


class Trials(NamedTuple):
    """What the reader does with a grid, options and settings."""

    read: Callable[[Grid, ReadOptions, Settings], Push]
    propose: Callable[[Grid, ReadOptions, Settings], Proposal]


@dataclass
class _Advice:
    """Where only the user can tell, a value that is `shown` is `this|that`, or a placeholder in capitals."""

    given: ReadOptions
    settings: Settings
    shown: dict[str, str] = field(default_factory=dict)
    tried: dict[str, str] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)

    def choices(self) -> tuple[ReadOptions, Settings]:
        tried: dict[str, Any] = dict(self.tried)
        of_signal = {name: tried.pop(name) for name in OF_THE_SIGNAL if name in tried}
        options = ReadOptions.model_validate(self.given.model_dump(include=set(ReadOptions.model_fields)) | tried)
        return options, self.settings.model_copy(update=of_signal)

    def suggest(self, options: dict[str, str]) -> None:
        for name, text in options.items():
            if name == "columns":
                shown = pairs.parsed(text, name, "")
                self._name_columns(shown, [(role, names.partition("|")[0]) for role, names in shown])
            else:
                self.shown[name] = text
                self.tried[name] = PLACEHOLDERS[name][1] if name in PLACEHOLDERS else text.partition("|")[0]

    def follow(self, proposal: Proposal) -> None:
        self._name_columns(proposal.shown, proposal.tried)
        self.suggest(proposal.options)
        self.questions += proposal.questions

    def _name_columns(self, shown: list[tuple[str, str]], tried: list[tuple[str, str]]) -> None:
        for options, named in ((self.shown, shown), (self.tried, tried)):
            before = pairs.parsed(options.get("columns", self.given.columns), "columns", "")
            if named:
                options["columns"] = pairs.written([*(pair for pair in before if pair[0] not in dict(named)), *named])

    def asks_for(self, *roles: str) -> bool:
        shown, tried = (dict(pairs.parsed(some.get("columns"), "columns", "")) for some in (self.shown, self.tried))
        return any(shown.get(role) != tried.get(role) for role in roles)

    @property
    def is_settled(self) -> bool:
        """But for what the file cannot say at all."""
        return all(text == self.tried[name] for name, text in self.shown.items() if name not in PLACEHOLDERS)


def advised(error: InvalidInput, grid: Grid, given: ReadOptions, settings: Settings, trials: Trials) -> InvalidInput:
    """With the detail `columns`, and with `suggestion` and `questions` where there are any."""
    names = [name[:100] for name in grid.names[:WIDEST]]
    cause, remedy = error.cause, error.remedy
    details = {name: detail for name, detail in error.details.items() if name != "suggestion"} | {"columns": names}
    if "rows" not in details and not all(repr(name) in cause + remedy for name in names[:3]):
        cause += f" The file's columns are {listed(grid.names, 30)}."
    advice, sample = _Advice(given, settings), contents.sample(grid)
    push = _followed(advice, sample, trials) if len(grid) else None
    if advice.questions:
        details["questions"] = advice.questions
        remedy = " ".join([remedy, *(text for text in advice.questions if text.rpartition("? ")[2] not in remedy)])
    if push and len(push.rows) and advice.shown:
        remedy += f" {_described(push, advice, len(sample) < len(grid))}" if advice.is_settled else ""
        remedy, details["suggestion"] = remedy + SUGGESTION + as_query(advice.shown), advice.shown
    return InvalidInput(cause, remedy, **details)


def _followed(advice: _Advice, grid: Grid, trials: Trials) -> Push | None:
    """What the file is read as, once the advice is complete."""
    is_proposed = False
    for _ in range(STEPS):
        before, push = dict(advice.tried), None
        try:
            options, settings = advice.choices()
            try:
                push = trials.read(replace(grid, notes=grid.notes.fresh()), options, settings)
                more = _as_it_should_be(push, advice, options, settings) if before else {}
            except InvalidInput as error:
                more = error.details.get("suggestion", {})
            is_lacking = (push is None and not more) or bool(more.keys() & PLACEHOLDERS.keys())
            if not is_proposed and (is_lacking or (push and before)):
                advice.follow(trials.propose(replace(grid, notes=grid.notes.fresh()), options, settings))
                is_proposed = True
        except (LagcastError, ValueError):
            return None
        if advice.tried == before:
            advice.suggest(more)
        if advice.tried == before:
            return push
    return None


def _as_it_should_be(push: Push, advice: _Advice, options: ReadOptions, settings: Settings) -> dict[str, str]:
    """Options without which a file is read, but perhaps wrongly."""
    if settings.cadence == "day" and (cadence := checks.coarser_cadence(push)):
        return {"cadence": cadence}
    is_sure = not advice.asks_for("reference_date", "report_date", "value")  # Or else other columns are being tried.
    if settings.kind == "count" and is_sure and checks.are_not_counts(push.rows.values):
        return {"kind": "value"}
    is_guessed = options.form is None and not push.additive and "columns" in advice.tried and len(push.vintages) > 1
    is_shown = is_sure and (forms.falls(push.rows)[1] > 0 or not advice.asks_for("location", "stratum"))
    if is_guessed and settings.kind == "count" and not (is_shown and forms.are_surely_totals(push.rows)):
        advice.questions.append("Is each count the total so far, or what its report added?")
        return {"form": "totals|increments"}
    return {}


def _described(push: Push, advice: _Advice, is_sample: bool) -> str:
    rows, row = push.rows, int(np.nan_to_num(push.rows.values[:, 0]).argmax())
    what = f"{rows.values.sum():,.0f} cases" if push.is_line_list else f"{len(rows):,} values"
    dated = " to ".join(dict.fromkeys(map(iso, (rows.reference.min(), rows.reference.max()))))
    place, stratum = map(shortened, push.series[rows.series[row]])
    series = ("" if place == "all" else f" in {place!r}") + ("" if stratum == "all" else f" for {stratum!r}")
    reported = "" if "report_date" in advice.shown else f", as reported on {iso(rows.report[row])}"
    largest = "/".join(f"{value:.15g}" for value in rows.values[row])
    return (
        f"What follows would read {what} in {len(push.series):,} series{' from the first rows' * is_sample}, dated "
        f"{dated}. The largest is {largest} on {iso(rows.reference[row])}{series}{reported}."
    )
