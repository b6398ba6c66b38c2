"""A proposal as it is drawn up: which columns have a role so far, and which are still free."""

from dataclasses import dataclass, field

from lagcast.core.arrays import Ints
from lagcast.core.signal import Settings
from lagcast.formats.cells.grid import Grid
from lagcast.formats.columns import keys
from lagcast.formats.columns.contents import Profile
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading import by_location, wide
from lagcast.formats.reading.roles import Roles

UNKNOWN = "NAME"
SHOWN = 6  # columns in a question
NEARLY_ALL = 0.9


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


def which(what: str, candidates: list[Profile]) -> str:
    described = " or ".join(profile.described() for profile in candidates[:SHOWN])
    return f"Which column holds {what}? It could be {described}{', or another' if len(candidates) > SHOWN else ''}."


class Draft:
    def __init__(self, grid: Grid, roles: Roles, settings: Settings, options: ReadOptions) -> None:
        self.rows, self.roles, self.settings, self.options = len(grid), roles, settings, options
        self.proposal = Proposal()
        self.is_list = options.form == "line_list"
        self.is_by_location = options.form == "by_location" or roles.family is not None
        if self.is_by_location:
            dated, self.wide = list[int](), by_location.measured(grid, roles.spare())
        else:
            dated, delayed = wide.columns(grid, roles, settings, options)
            self.wide = dated or delayed
        self.is_matrix = bool(dated)
        self.dimensions = list[Profile]()  # numbers that behave as codes
        self.undecided = list[Profile]()  # numbers of a list that could count its cases, or code its places
        self.by_role = {role: Profile(grid[named[0]]) for role, named in roles.candidates.items() if len(named) == 1}
        self.summed = [Profile(grid[j]) for j in roles.summed]
        ambiguous = [j for named in roles.candidates.values() if len(named) > 1 for j in named]
        free = sorted({*roles.spare(), *ambiguous} - {*self.wide})
        self.free = [Profile(grid[j]) for j in free if grid.names.count(grid.names[j]) == 1]

    def holding(self, *kinds: str) -> list[Profile]:
        return [profile for profile in self.free if profile.holds in kinds]

    def assume(self, role: str, profile: Profile) -> None:
        """For the steps that follow, with nothing said to the user."""
        self.by_role[role] = profile
        self.free = [other for other in self.free if other is not profile]

    def settle(self, role: str, profile: Profile) -> None:
        self.assume(role, profile)
        self.proposal.settle(role, profile.name)

    def ask(self, role: str, candidates: list[Profile], question: str) -> None:
        names = [profile.name for profile in candidates[:SHOWN]]
        self.assume(role, candidates[0])
        self.proposal.shown.append((role, "|".join(names) if len(names) > 1 else UNKNOWN))
        self.proposal.tried.append((role, names[0]))
        self.proposal.questions.append(question)

    def of_series(self) -> list[Ints]:
        """The columns that are known to say which series a row is of."""
        return [profile.codes for role, profile in self.by_role.items() if role in ("location", "stratum")]

    def key(self) -> list[Ints]:
        """The columns that are known to say which cell and report a row is of."""
        known = [profile for role, profile in self.by_role.items() if role not in ("value", "numerator", "denominator")]
        return [profile.codes for profile in (*known, *self.summed)]

    def is_unique_with(self, profiles: list[Profile]) -> bool:
        return keys.count(self.key() + [profile.codes for profile in profiles], self.rows) == self.rows
