"""Which columns hold the reference date and the report date."""

import numpy as np

from lagcast.core.arrays import Floats, nan_mean
from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import simplified
from lagcast.formats.columns import keys
from lagcast.formats.columns.contents import Profile
from lagcast.formats.reading import days, timing
from lagcast.formats.reading.proposals.draft import NEARLY_ALL, Draft, which

SOON = 200  # days within which some value is reported. A date of birth is further from a case's other dates.


def propose(draft: Draft) -> bool:
    """Whether the file has reference dates at all."""
    if draft.is_matrix:
        for key in draft.holding("dates")[:1]:  # A matrix finds its column of dates by itself.
            draft.assume("report_date", key)
    elif "reference_date" not in draft.by_role and not _reference(draft):
        return False
    if not draft.wide and not timing.source(draft.roles, draft.options) and not draft.options.report_date:
        _report(draft)
    return True


def _reference(draft: Draft) -> bool:
    dated = [one for one in (*draft.free, *draft.summed) if one.holds == "dates" and "birth" not in one.hints]
    if not dated:
        return _date_parts(draft)
    draft.free += [one for one in dated if one in draft.summed]
    first, *rest = sorted(dated, key=lambda one: (one.distinct == 1, "report" in one.hints, _mean_day(one)))
    rest = [one for one in rest if one.distinct > 1 or first.distinct == 1]
    if not rest or (len(rest) == 1 and draft.options.report_date is None and _follows(rest[0], first)):
        draft.settle("reference_date", first)
    else:
        draft.ask("reference_date", [first, *rest], which("the date that a value is for", [first, *rest]))
    return True


def _mean_day(profile: Profile) -> float:
    return float(np.nan_to_num(nan_mean(profile.days), nan=np.inf))


def _date_parts(draft: Draft) -> bool:
    """A year, and either a week or a month."""
    parts = draft.holding("parts of dates")
    years = [one for one in parts if one.numbers.min() >= 1900]
    weeks, months = (
        [one for one in parts if one not in years and pattern.search(simplified(one.name))]
        for pattern in (days.OF_WEEKS, days.OF_MONTHS)
    )
    if len(years) + ("year" in draft.by_role) != 1 or len(weeks) + len(months) != 1 or len(parts) > len(years) + 1:
        return False
    for year in years:
        draft.settle("year", year)
    [period] = weeks + months
    draft.settle("reference_date" if weeks else "month", period)
    draft.assume("reference_date", period)
    return True


def _report(draft: Draft) -> None:
    reference = draft.by_role["reference_date"]
    dated = [one for one in draft.holding("dates") if "birth" not in one.hints]
    later = [one for one in dated if reference.holds != "dates" or _is_never_before(one, reference)]
    later = [one for one in later if "report" in one.hints or not is_fixed_by(one, reference)]
    if dates.in_name(draft.options.filename) is not None:  # Then a date that all rows repeat draws a warning.
        later = [one for one in later if one.distinct > 1 or "report" in one.hints]
    if draft.proposal.questions and len(dated) > 1:  # Any of them may turn out not to be the reference date.
        later += [one for one in dated if one not in later]
    if len(later) == 1 and (reference.holds != "dates" or _follows(later[0], reference)):
        draft.settle("report_date", later[0])
    elif later:
        draft.ask("report_date", later, which("the date on which a row was reported", later))


def _lags(later: Profile, earlier: Profile) -> Floats:
    lags = later.days - earlier.days
    return lags[np.isfinite(lags)] if np.isfinite(lags).any() else np.array([-np.inf])


def _is_never_before(later: Profile, earlier: Profile) -> bool:
    """A week may be reported before its last day, and a few cases are misdated."""
    return bool((_lags(later, earlier) >= -6).mean() >= NEARLY_ALL)


def is_fixed_by(profile: Profile, reference: Profile) -> bool:
    """As the end of a week is by its start, or a day's week by the day."""
    return profile.distinct > 1 and keys.determine([reference.codes], profile.codes)


def _follows(report: Profile, reference: Profile) -> bool:
    lags = _lags(report, reference)
    is_later = _is_never_before(report, reference) and (lags > 0).sum() > 4 * (lags < 0).sum()
    if not is_later or ("report" in report.hints and "report" not in reference.hints):
        return bool(is_later)
    is_soon = report.distinct == 1 or np.quantile(lags, 0.02) <= SOON
    is_free = reference.distinct > 1 and not is_fixed_by(report, reference) and not is_fixed_by(reference, report)
    return bool(is_soon and is_free and "report" not in reference.hints)
