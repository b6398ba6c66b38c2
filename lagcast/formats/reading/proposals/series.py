"""Which columns hold the location and the strata."""

from lagcast.core.arrays import Ints
from lagcast.formats import pairs
from lagcast.formats.columns import keys
from lagcast.formats.columns.contents import Profile
from lagcast.formats.reading import repeats
from lagcast.formats.reading.proposals.draft import UNKNOWN, Draft, which


def propose(draft: Draft) -> None:
    if not draft.is_by_location and "location" not in draft.by_role and not draft.options.location:
        _location(draft)
    if not draft.is_by_location and not draft.is_list:
        _strata(draft)


def _location(draft: Draft) -> None:
    """Of places that lie in one another, the smallest. Of a place's code and its name, the name."""
    others = [*draft.holding("labels", "codes"), *draft.dimensions]
    others += [one for one in draft.holding("numbers") if one.is_whole and not one.hints and one not in others]
    others = [one for one in others if one in draft.free and not one.is_place]
    places = sorted((one for one in draft.free if one.is_place), key=lambda one: one.holds == "codes")
    places = _needed(places, []) or places[:1]
    if len(places) == 1:
        names = [one for one in others if one.holds == "labels" and _say_the_same(one, places[0])]
        draft.settle("location", names[0] if places[0].holds == "codes" and len(names) == 1 else places[0])
    elif candidates := places or [one for one in others if one.distinct > 1] or draft.undecided:
        draft.ask("location", candidates, which("the place", candidates))


def _strata(draft: Draft) -> None:
    """Ages and sexes are strata. Rows that differ in anything else could also be parts to add up, so that is asked."""
    proposal, groups = draft.proposal, _needed(draft.holding("ages", "sexes"), draft.of_series())
    unknown = [*draft.holding("labels", "codes"), *draft.dimensions, *draft.holding("dates", "parts of dates")]
    unknown += [one for one in draft.holding("numbers") if one.is_whole and one not in unknown]
    unknown = _needed([one for one in unknown if one in draft.free], draft.key() + [one.codes for one in groups])
    strata = _named_strata(draft) + [one.name for one in groups]
    for name in strata if groups or unknown else ():
        proposal.settle("stratum", name)
    if unknown:
        lead = f"What of the rows that differ only in {' and '.join(one.described() for one in unknown)}?"
        proposal.shown.append(("stratum", UNKNOWN))
        proposal.tried += [("stratum", one.name) for one in unknown]
        proposal.questions.append(f"{lead} {repeats.ways_to_tell_apart(unknown, strata)}")


def _named_strata(draft: Draft) -> list[str]:
    if "stratum" in draft.roles.mapped:
        return [name for role, name in pairs.parsed(draft.options.columns, "columns", "") if role == "stratum"]
    return [draft.by_role["stratum"].name] if "stratum" in draft.by_role else []


def _needed(profiles: list[Profile], beside: list[Ints]) -> list[Profile]:
    """Without those that follow from the rest. Of two that say the same, the earlier stays."""
    kept = list(profiles)
    for profile in reversed(profiles):
        if keys.determine([*beside, *(one.codes for one in kept if one is not profile)], profile.codes):
            kept.remove(profile)
    return kept


def _say_the_same(one: Profile, other: Profile) -> bool:
    return one.distinct == other.distinct > 1 and keys.determine([one.codes], other.codes)
