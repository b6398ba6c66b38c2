"""Which column holds the values, or whether each row is a case, or each column a place."""

import numpy as np

from lagcast.formats.columns import keys, words
from lagcast.formats.columns.contents import OF_QUANTITIES, Profile
from lagcast.formats.reading import by_location, cases
from lagcast.formats.reading.proposals.dating import is_fixed_by
from lagcast.formats.reading.proposals.draft import NEARLY_ALL, UNKNOWN, Draft, which

FEWEST_DATES = 3  # to tell a column that changes from one that does not
OF_SERIES = ("labels", "ages", "sexes", "codes")
IF_CASES = " If each row is one case, set form=line_list."


def propose(draft: Draft) -> None:
    if draft.is_list:
        if "value" not in draft.roles.mapped:
            _weights(draft)
    elif not draft.wide and not {"value", "denominator"} & draft.by_role.keys() and draft.settings.kind != "fraction":
        _values(draft)


def _values(draft: Draft) -> None:
    candidates = _measures(draft)
    is_table = draft.is_unique_with(draft.holding(*OF_SERIES, "dates"))
    if draft.settings.kind == "count" and any("count" in one.hints and one.is_whole for one in candidates):
        candidates = [one for one in candidates if one.is_whole]
    if not candidates:
        _cases(draft, is_table)
    elif len(candidates) > 1:
        _one_of_many(draft, candidates, is_table)
    elif _is_surely_the_value(draft, candidates[0]):
        draft.settle("value", candidates[0])
    else:
        draft.ask("value", candidates, which("the values", candidates) + IF_CASES)


def _measures(draft: Draft) -> list[Profile]:
    """The columns of numbers, but for those that number the series or the weeks, or describe a series."""
    numbers = sorted(draft.holding("numbers"), key=lambda one: not one.hints & {"number", *OF_QUANTITIES})
    reference = draft.by_role.get("reference_date")
    if reference is None or reference.distinct < FEWEST_DATES or len(numbers) < 2:
        return numbers
    draft.dimensions = [one for one in numbers if "count" not in one.hints and _is_dimension(one, reference)]
    numbers = [one for one in numbers if one not in draft.dimensions and not _describes_a_series(draft, one)]
    return [one for one in numbers if not _numbers_the_dates(one, reference)]


def _is_dimension(profile: Profile, reference: Profile) -> bool:
    """Whole numbers that each occur on nearly every date, and about as often as each other, as codes do."""
    on_dates = keys.count([profile.codes, reference.codes], len(profile.codes))
    frequencies = np.bincount(profile.codes)
    is_even = 2 * frequencies.min() >= frequencies.max()
    return profile.is_whole and is_even and on_dates >= NEARLY_ALL * profile.distinct * reference.distinct


def _describes_a_series(draft: Draft, profile: Profile) -> bool:
    others = [one.codes for one in (*draft.holding(*OF_SERIES), *draft.dimensions) if one is not profile]
    series = draft.of_series() + others
    has_dates = FEWEST_DATES * keys.count(series, draft.rows) <= draft.rows
    return "count" not in profile.hints and has_dates and keys.determine(series, profile.codes)


def _numbers_the_dates(profile: Profile, reference: Profile) -> bool:
    """As a week's number does: several dates share each value, in all of their rows."""
    is_coarser = 2 * profile.distinct <= reference.distinct and not profile.hints & OF_QUANTITIES
    return is_coarser and 2 * reference.distinct <= len(profile.codes) and is_fixed_by(profile, reference)


def _is_surely_the_value(draft: Draft, profile: Profile) -> bool:
    """By its name, or because the other columns make a table with few gaps, as single cases never do."""
    others = [*draft.holding(*OF_SERIES), *draft.dimensions]
    if not draft.is_unique_with(others):
        return "count" in profile.hints
    if profile.hints & OF_QUANTITIES:
        return True
    if draft.proposal.questions:  # The table may look full only by the dates that are being tried.
        return False
    reference, series = draft.by_role["reference_date"], draft.of_series() + [one.codes for one in others]
    cells = reference.distinct * keys.count(series, draft.rows)
    is_full = keys.count([reference.codes, *series], draft.rows) >= NEARLY_ALL * cells
    is_fixed = _describes_a_series(draft, profile) or _is_dimension(profile, reference)
    return is_full and reference.distinct >= FEWEST_DATES and not is_fixed


def _one_of_many(draft: Draft, candidates: list[Profile], is_table: bool) -> None:
    question = which("the values", candidates)
    if not is_table:
        question += IF_CASES
    elif "location" not in draft.by_role and not any(one.is_place for one in draft.holding(*OF_SERIES)):
        option, text = ("form", "by_location") if draft.options.form is None else ("columns", "value:*")
        if by_location.are_named_as_places(dict(enumerate(one.name.strip() for one in candidates))):
            draft.proposal.options[option], draft.is_by_location = text, True
            return
        question += f" If the file has a column for each place, set {option}={text}."
    draft.ask("value", candidates, question)


def _weights(draft: Draft) -> None:
    """A list's column of whole numbers may count its cases."""
    whole = [one for one in (*draft.holding("numbers"), draft.by_role.get("value")) if one and cases.could_count(one)]
    named = [one for one in whole if words.says_counts(one.name)]
    draft.free += [one for one in whole if one not in draft.free]
    if len(named) == 1:
        draft.settle("value", named[0])
    elif whole:
        question = which("how many cases a row stands for", named or whole)
        draft.undecided = [one for one in whole if not one.hints]
        draft.ask("value", named or whole, f"{question} If each row is one case, set columns=value:.")


def _cases(draft: Draft, is_table: bool) -> None:
    """No column holds a measure. Rows that repeat are cases, and so are those with no numbers at all."""
    proposal, doubted = draft.proposal, [one for one in draft.free if one.is_numeric and one.holds != "dates"]
    if draft.options.form is not None or draft.settings.kind != "count":
        proposal.questions += [which("the values", doubted)] if doubted else []
        return
    draft.is_list, proposal.options["form"] = True, "line_list"
    if is_table and doubted:
        proposal.options["form"] = "line_list|totals"
        proposal.questions.append(which("the values, unless each row is one case", doubted))
    report = draft.by_role.get("report_date")
    if report and (pair := ("report_date", report.name)) in proposal.shown and "report" not in report.hints:
        proposal.shown[proposal.shown.index(pair)] = ("report_date", UNKNOWN)
        proposal.questions.append(which("the date on which a case was reported", [report]))
