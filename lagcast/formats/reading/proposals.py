"""The roles of the columns that a file names in its own way, or the questions that would settle them.

A column gets a role only if its cells fit that role, and no other column's do. So the values are numbers that change
from date to date, a report date follows the reference date without being fixed by it, and a place is one by its own
name or by those in it. Whatever is less sure than that is asked.
"""

from dataclasses import dataclass, field

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.signal import Settings
from lagcast.formats import pairs
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import Grid, simplified
from lagcast.formats.columns import keys, words
from lagcast.formats.columns.contents import Profile
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading import by_location, cases, days, repeats, timing, wide
from lagcast.formats.reading.roles import Roles

UNKNOWN = "NAME"
SHOWN = 6  # columns in a question
FEWEST_DATES = 3  # to tell a column that changes from one that does not
NEARLY_ALL, HALF = 0.9, 0.5
SOON = 200  # days within which some value is reported. A date of birth is further from a case's other dates.
OF_SERIES = ("labels", "ages", "sexes", "codes")


@dataclass
class Proposal:
    """`shown` is what the user is told, and `tried` the same with some answer to each question."""

    shown: list[tuple[str, str]] = field(default_factory=list)
    tried: list[tuple[str, str]] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)

    def settle(self, role: str, name: str) -> None:
        self.shown.append((role, name))
        self.tried.append((role, name))

    def ask(self, role: str, candidates: list[Profile], question: str) -> None:
        names = [profile.name for profile in candidates[:SHOWN]]
        self.shown.append((role, "|".join(names) if len(names) > 1 else UNKNOWN))
        self.tried.append((role, names[0]))
        self.questions.append(question)


def of(grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> Proposal:
    return _Proposer(grid, roles, settings, options).proposed()


def _which(what: str, candidates: list[Profile]) -> str:
    more = ", or another" if len(candidates) > SHOWN else ""
    return f"Which column holds {what}? It could be {' or '.join(one.described() for one in candidates[:SHOWN])}{more}."


class _Proposer:
    def __init__(self, grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> None:
        self.grid, self.roles, self.settings, self.options = grid, roles, settings, options
        self.proposal = Proposal()
        by_place = options.form == "by_location" or roles.family is not None
        self.dated, self.delayed = ([], []) if by_place else wide.columns(grid, roles, settings, options)
        self.wide = by_location.measured(grid, roles.spare()) if by_place else self.dated or self.delayed
        self.is_by_location, self.is_list = by_place, options.form == "line_list"
        self.dimensions = list[Profile]()  # numbers that behave as codes
        self.undecided = list[Profile]()  # numbers of a list that could count its cases, or code its places
        ambiguous = [j for positions in self.roles.candidates.values() if len(positions) > 1 for j in positions]
        self.by_role = {
            role: Profile(self.grid[positions[0]])
            for role, positions in self.roles.candidates.items()
            if len(positions) == 1
        }
        self.summed = [Profile(self.grid[j]) for j in self.roles.summed]
        free = sorted({*self.roles.spare(), *ambiguous} - {*self.wide})
        self.free = [Profile(self.grid[j]) for j in free if self.grid.names.count(self.grid.names[j]) == 1]

    def proposed(self) -> Proposal:
        if self.dated:
            for key in self._holding("dates")[:1]:  # A matrix finds its column of dates by itself.
                self._take("report_date", key, is_settled=False)
        elif "reference_date" not in self.by_role and not self._reference():
            return self.proposal
        if not self.wide and not timing.source(self.roles, self.options) and not self.options.report_date:
            self._report()
        has_values = self.wide or self.options.form == "line_list" or {"value", "denominator"} & self.by_role.keys()
        if not has_values and self.settings.kind != "fraction":
            self._values()
        if self.options.form == "line_list" and "value" not in self.roles.mapped:
            self._weights()
        if not self.is_by_location:
            self._series()
        return self.proposal

    def _holding(self, *kinds: str) -> list[Profile]:
        return [profile for profile in self.free if profile.holds in kinds]

    def _take(self, role: str, profile: Profile, is_settled: bool = True) -> None:
        self.by_role[role] = profile
        self.free = [one for one in self.free if one is not profile]
        if is_settled:
            self.proposal.settle(role, profile.name)

    def _ask(self, role: str, candidates: list[Profile], question: str) -> None:
        self.proposal.ask(role, candidates, question)
        self._take(role, candidates[0], is_settled=False)

    def _key(self) -> list[Ints]:
        """The columns that are known to say which cell and report a row is of."""
        known = [one for role, one in self.by_role.items() if role not in ("value", "numerator", "denominator")]
        return [profile.codes for profile in (*known, *self.summed)]

    def _are_unique(self, columns: list[Ints]) -> bool:
        return keys.count(columns, len(self.grid)) == len(self.grid)

    # Dates

    def _reference(self) -> bool:
        dated = [one for one in (*self._holding("dates"), *self.summed) if one.holds == "dates"]
        dated = [one for one in dated if "birth" not in one.hints]
        self.free += [one for one in dated if one in self.summed]
        if not dated:
            return self._date_parts()
        dated.sort(key=lambda one: (one.distinct == 1, "report" in one.hints, np.nanmean(one.days)))
        rest = [one for one in dated[1:] if one.distinct > 1 or dated[0].distinct == 1]
        is_of_one_day = self.options.report_date is not None
        if not rest or (len(rest) == 1 and not is_of_one_day and _follows(rest[0], dated[0])):
            self._take("reference_date", dated[0])
        else:
            self._ask("reference_date", [dated[0], *rest], _which("the date that a value is for", [dated[0], *rest]))
        return True

    def _date_parts(self) -> bool:
        parts = self._holding("parts of dates")
        years = [one for one in parts if one.numbers.min() >= 1900]
        weeks, months = (
            [one for one in parts if one not in years and pattern.search(simplified(one.name))]
            for pattern in (days.OF_WEEKS, days.OF_MONTHS)
        )
        if len(years) + ("year" in self.by_role) != 1 or len(weeks) + len(months) != 1 or len(parts) > len(years) + 1:
            return False
        for year in years:
            self._take("year", year)
        self._take("reference_date" if weeks else "month", (weeks or months)[0])
        self.by_role.setdefault("reference_date", (weeks or months)[0])
        return True

    def _report(self) -> None:
        reference = self.by_role["reference_date"]
        dated = [one for one in self._holding("dates") if "birth" not in one.hints]
        later = [one for one in dated if reference.holds != "dates" or _is_never_before(one, reference)]
        later = [one for one in later if "report" in one.hints or not _is_fixed_by(one, reference)]
        if dates.in_name(self.options.filename) is not None:  # Then a date that all rows repeat draws a warning.
            later = [one for one in later if one.distinct > 1 or "report" in one.hints]
        if self.proposal.questions and len(dated) > 1:  # Any of them may turn out not to be the reference date.
            later += [one for one in dated if one not in later]
        if len(later) == 1 and (reference.holds != "dates" or _follows(later[0], reference)):
            self._take("report_date", later[0])
        elif later:
            self._ask("report_date", later, _which("the date on which a row was reported", later))

    # Values

    def _values(self) -> None:
        candidates = self._measures()
        is_table = self._are_unique(self._key() + [one.codes for one in self._holding(*OF_SERIES, "dates")])
        if self.settings.kind == "count" and any("count" in one.hints and one.is_whole for one in candidates):
            candidates = [one for one in candidates if one.is_whole]
        if not candidates:
            self._cases(is_table)
        elif len(candidates) > 1:
            self._one_of_many(candidates, is_table)
        elif self._is_surely_the_value(candidates[0]):
            self._take("value", candidates[0])
        else:
            question = _which("the values", candidates) + " If each row is one case, set form=line_list."
            self._ask("value", candidates, question)

    def _measures(self) -> list[Profile]:
        """The columns of numbers, but for those that number the series or the weeks, or describe a series."""
        numbers = self._holding("numbers")
        numbers.sort(key=lambda one: not one.hints & {"count", "number", "outcome"})
        reference = self.by_role.get("reference_date")
        if reference is None or reference.distinct < FEWEST_DATES or len(numbers) < 2:
            return numbers
        self.dimensions = [one for one in numbers if "count" not in one.hints and _is_dimension(one, reference)]
        numbers = [one for one in numbers if one not in self.dimensions and not self._describes_a_series(one)]
        return [one for one in numbers if not _numbers_the_dates(one, reference)]

    def _describes_a_series(self, profile: Profile) -> bool:
        named = [one for role, one in self.by_role.items() if role in ("location", "stratum")]
        series = [one.codes for one in (*named, *self._holding(*OF_SERIES), *self.dimensions) if one is not profile]
        has_dates = FEWEST_DATES * keys.count(series, len(self.grid)) <= len(self.grid)
        return "count" not in profile.hints and has_dates and keys.determine(series, profile.codes)

    def _is_surely_the_value(self, profile: Profile) -> bool:
        """By its name, or because the other columns make a table with few gaps, as single cases never do."""
        series = [one.codes for one in (*self._holding(*OF_SERIES), *self.dimensions)]
        if not self._are_unique(self._key() + series):
            return "count" in profile.hints
        if profile.hints & {"count", "outcome"}:
            return True
        reference, rows = self.by_role["reference_date"], len(self.grid)
        series += [one.codes for role, one in self.by_role.items() if role in ("location", "stratum")]
        is_full = keys.count([reference.codes, *series], rows) >= NEARLY_ALL * reference.distinct * keys.count(
            series, rows
        )
        is_fixed = self._describes_a_series(profile) or _is_dimension(profile, reference)
        return is_full and reference.distinct >= FEWEST_DATES and not is_fixed

    def _one_of_many(self, candidates: list[Profile], is_table: bool) -> None:
        question = _which("the values", candidates)
        places = [one for one in self._holding(*OF_SERIES) if one.is_place]
        if not is_table:
            question += " If each row is one case, set form=line_list."
        elif "location" not in self.by_role and not places:
            stated = {"form": "by_location"} if self.options.form is None else {"columns": "value:*"}
            if by_location.are_named_as_places(dict(enumerate(one.name.strip() for one in candidates))):
                self.proposal.options |= stated
                self.is_by_location = True
                return
            question += f" If the file has a column for each place, set {'='.join(*stated.items())}."
        self._ask("value", candidates, question)

    def _weights(self) -> None:
        """A list's column of whole numbers may count its cases."""
        whole = [
            one for one in (*self._holding("numbers"), self.by_role.get("value")) if one and cases.could_count(one)
        ]
        named = [one for one in whole if words.says_counts(one.name)]
        self.free += [one for one in whole if one not in self.free]
        if len(named) == 1:
            self._take("value", named[0])
        elif whole:
            question = _which("how many cases a row stands for", named or whole)
            self.undecided = [one for one in whole if not one.hints]
            self._ask("value", named or whole, f"{question} If each row is one case, set columns=value:.")

    def _cases(self, is_table: bool) -> None:
        """No column holds a measure. Rows that repeat are cases, and so are those with no numbers at all."""
        doubted = [one for one in self.free if one.is_numeric and one.holds != "dates"]
        if self.options.form is not None or self.settings.kind != "count":
            self.proposal.questions += [_which("the values", doubted)] if doubted else []
            return
        self.is_list, self.proposal.options["form"] = True, "line_list"
        if is_table and doubted:
            self.proposal.options["form"] = "line_list|totals"
            self.proposal.questions.append(_which("the values, unless each row is one case", doubted))
        report = self.by_role.get("report_date")
        if report and (pair := ("report_date", report.name)) in self.proposal.shown and "report" not in report.hints:
            self.proposal.shown[self.proposal.shown.index(pair)] = ("report_date", UNKNOWN)
            self.proposal.questions.append(_which("the date on which a case was reported", [report]))

    # Series

    def _series(self) -> None:
        if "location" not in self.by_role and not self.options.location:
            self._location()
        if self.is_list:
            return
        named = [one for role, one in self.by_role.items() if role in ("location", "stratum")]
        groups = _needed(self._holding("ages", "sexes"), [one.codes for one in named])
        unknown = [*self._holding("labels", "codes"), *self.dimensions, *self._holding("dates", "parts of dates")]
        unknown += [one for one in self._holding("numbers") if one.is_whole and one not in unknown]
        unknown = [one for one in unknown if one in self.free]
        unknown = _needed(unknown, self._key() + [one.codes for one in groups])
        strata = [self.by_role["stratum"].name] if "stratum" in self.by_role else []
        if "stratum" in self.roles.mapped:
            strata = [name for role, name in pairs.parsed(self.options.columns, "columns", "") if role == "stratum"]
        if groups or unknown:
            strata += [one.name for one in groups]
            for name in strata:
                self.proposal.settle("stratum", name)
        if unknown:
            lead = f"What of the rows that differ only in {' and '.join(one.described() for one in unknown)}?"
            self.proposal.shown.append(("stratum", UNKNOWN))
            self.proposal.tried += [("stratum", one.name) for one in unknown]
            self.proposal.questions.append(f"{lead} {repeats.ways_to_tell_apart(unknown, strata)}")

    def _location(self) -> None:
        """Of places that lie in one another, the smallest. Of a place's code and its name, the name."""
        others = [*self._holding("labels", "codes"), *self.dimensions]
        others += [one for one in self._holding("numbers") if one.is_whole and not one.hints and one not in others]
        others = [one for one in others if one in self.free and not one.is_place]
        places = sorted((one for one in self.free if one.is_place), key=lambda one: one.holds == "codes")
        places = _needed(places, []) or places[:1]
        if len(places) == 1:
            names = [one for one in others if one.holds == "labels" and _are_twins(one, places[0])]
            self._take("location", names[0] if places[0].holds == "codes" and len(names) == 1 else places[0])
        elif candidates := places or [one for one in others if one.distinct > 1] or self.undecided:
            self._ask("location", candidates, _which("the place", candidates))


def _needed(profiles: list[Profile], beside: list[Ints]) -> list[Profile]:
    """Without those that follow from the rest. Of two that say the same, the earlier stays."""
    kept = list(profiles)
    for profile in reversed(profiles):
        if keys.determine([*beside, *(one.codes for one in kept if one is not profile)], profile.codes):
            kept.remove(profile)
    return kept


def _are_twins(one: Profile, other: Profile) -> bool:
    return one.distinct == other.distinct > 1 and keys.determine([one.codes], other.codes)


def _is_dimension(profile: Profile, reference: Profile) -> bool:
    """Whole numbers that each occur on nearly every date, and about as often as each other, as codes do."""
    on_dates = keys.count([profile.codes, reference.codes], len(profile.codes))
    frequencies = np.bincount(profile.codes)
    is_even = frequencies.min() >= HALF * frequencies.max()
    return profile.is_whole and is_even and on_dates >= NEARLY_ALL * profile.distinct * reference.distinct


def _numbers_the_dates(profile: Profile, reference: Profile) -> bool:
    """As a week's number does: several dates share each value, in all of their rows."""
    is_coarser = 2 * profile.distinct <= reference.distinct and not profile.hints & {"count", "outcome"}
    return is_coarser and 2 * reference.distinct <= len(profile.codes) and _is_fixed_by(profile, reference)


def _lags(later: Profile, earlier: Profile) -> np.ndarray:
    lags = later.days - earlier.days
    return lags[np.isfinite(lags)] if np.isfinite(lags).any() else np.array([-np.inf])


def _is_never_before(later: Profile, earlier: Profile) -> bool:
    """A week may be reported before its last day, and a few cases are misdated."""
    return bool((_lags(later, earlier) >= -6).mean() >= NEARLY_ALL)


def _is_fixed_by(profile: Profile, reference: Profile) -> bool:
    """As the end of a week is by its start, or a day's week by the day."""
    return profile.distinct > 1 and keys.determine([reference.codes], profile.codes)


def _follows(report: Profile, reference: Profile) -> bool:
    lags = _lags(report, reference)
    is_later = _is_never_before(report, reference) and (lags > 0).sum() > 4 * (lags < 0).sum()
    if "report" in report.hints and "report" not in reference.hints:
        return is_later
    is_soon = report.distinct == 1 or np.quantile(lags, 0.02) <= SOON
    is_free = reference.distinct > 1 and not _is_fixed_by(report, reference) and not _is_fixed_by(reference, report)
    return bool(is_later and is_soon and is_free and "report" not in reference.hints)
