"""Which column is which."""

from collections.abc import Mapping, Sequence
from functools import cache

from lagcast.core.errors import InvalidInput
from lagcast.formats.cells.grid import Grid, listed, simplified

Vocabulary = Mapping[str, tuple[str, ...]]
"""For each role, its names in groups of falling rank. Two columns from one group are ambiguous."""

STAMPS = "data_as_of data_as_of_date vintage_date date_of_publication date_published realtime_start"
"""Names under which a file that is one release often repeats that release's date."""

HISTORY: Vocabulary = {
    "reference_date": (
        "reference_date",
        "target_end_date time_value reference_week ref_date week_ending week_ending_date week_end_date week_end "
        "onset_date onset_week onset date_onset date_of_onset symptom_onset diagnosis_date date_of_diagnosis "
        "test_date specimen_date event_date admission_date death_date date_of_death",
        "date datum fecha",
        "week_start year_week epiweek mmwr_week iso_week",
        "week day",
        "reference_time mmwr_week_code",
        "observation_date time_period period year_month year_quarter",
        "month quarter",
    ),
    "report_date": (
        "report_date",
        "as_of as_of_date issue issue_date version vintage report_week reporting_date reported_date date_reported "
        "date_report date_of_report publication_date publish_date published release_date snapshot_date datenstand",
        "report_time",
        STAMPS,
    ),
    "delay": ("delay", "lag", "delay_days delay_weeks delay_months lag_days lag_weeks lag_months reporting_delay"),
    "year": ("year mmwr_year iso_year epi_year",),
    "month": ("month",),
    "day": (),
    "location": (
        "location",
        "geo_value location_code",
        "fips region state county area geo jurisdiction",
        "location_name",
    ),
    "stratum": ("stratum", "age_group strata age_band altersgruppe"),
    "value": ("value", "observation confirm count", "cases counts n"),
    "numerator": ("numerator", "num"),
    "denominator": ("denominator", "den denom"),
    "signal": ("signal",),
    "missing_value": ("missing_value",),
}


def known_names(vocabulary: Vocabulary, mapped: Mapping[str, str]) -> set[str]:
    names = [name for groups in vocabulary.values() for group in groups for name in group.split()]
    return set(map(simplified, [*names, *mapped.values()])) - {""}


def is_name_of(name: str, role: str) -> bool:
    return simplified(name) in _names_of(role)


@cache
def _names_of(role: str) -> set[str]:
    return known_names({role: HISTORY[role]}, {})


def position(grid: Grid, name: str) -> int:
    """Of a column that the user named."""
    matches = [j for j, other in enumerate(grid.names) if other == name]
    matches = matches or [j for j, other in enumerate(grid.names) if simplified(other) == simplified(name)]
    if len(matches) != 1:
        cause = f"The file has {'more than one' if matches else 'no'} column {name!r}."
        raise InvalidInput(cause, f"Its columns are {listed(grid.names, 30)}.")
    return matches[0]


class Roles:
    """Two candidates for a role are refused only when that role is asked for.

    A column that is `summed` over has no role by its name, except that it may date the rows. `family` is the pattern
    of the columns of values, where there is one for each place.
    """

    def __init__(
        self,
        grid: Grid,
        vocabulary: Vocabulary,
        mapped: Mapping[str, str],
        summed: Sequence[str] = (),
        family: str | None = None,
    ) -> None:
        if unknown := sorted(mapped.keys() - vocabulary.keys()):
            remedy = f"Write the role first, as in value:new_positive. The roles are {', '.join(vocabulary)}."
            raise InvalidInput(f"The option `columns` names a role {unknown[0]!r}.", remedy)
        self.names, self.mapped, self.family = grid.names, mapped, family
        self.summed = [position(grid, name) for name in summed]
        self.candidates = {role: [position(grid, name)] if name else [] for role, name in mapped.items()}
        taken = {j for positions in self.candidates.values() for j in positions}
        simple = list(map(simplified, self.names))
        for role in vocabulary.keys() - mapped.keys():
            barred = taken if role == "reference_date" else taken | {*self.summed}
            groups = (set(map(simplified, group.split())) for group in vocabulary[role])
            matches = ([j for j, name in enumerate(simple) if name in group and j not in barred] for group in groups)
            self.candidates[role] = next(filter(None, matches), [])
        for role, positions in self.candidates.items():
            if role != "reference_date" and {*positions} & {*self.summed}:
                cause = f"The column {self.names[positions[0]]!r} is to be summed over, and to hold the {role}."
                raise InvalidInput(cause, "Take it out of the option `sum_over`, or out of the option `columns`.")

    def get(self, role: str) -> int | None:
        positions = self.candidates[role]
        if len(positions) > 1:
            names = [self.names[j] for j in positions]
            cause = f"The {role} could be any of the columns {listed(names)}."
            if len(set(names)) == 1:
                raise InvalidInput(cause, "Rename one of them.")
            raise InvalidInput(cause, f"Pick one with columns={role}:NAME.")
        return positions[0] if positions else None

    def require(self, role: str, remedy: str = "") -> int:
        if (column := self.get(role)) is None:
            cause = f"No column holds the {role}; the file has {listed(self.names, 30) or 'none'}."
            raise InvalidInput(cause, remedy or f"Name it with columns={role}:NAME.")
        return column

    def name(self, role: str) -> str:
        """Simplified, or empty if no column has the role."""
        return simplified(self.names[self.candidates[role][0]]) if self.candidates[role] else ""

    def spare(self) -> list[int]:
        """Named columns that have no role."""
        taken = {j for positions in (*self.candidates.values(), self.summed) for j in positions}
        return [j for j, name in enumerate(self.names) if j not in taken and name.strip()]
