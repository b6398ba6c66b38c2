"""The briefing's sentences. Each says only what the fields of `/trend` and `/scores` say."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import date

from lagcast.briefing import words
from lagcast.briefing.document import Chart, Document, Section, Table
from lagcast.briefing.facts import LEVELS, Facts
from lagcast.briefing.words import Words, counted, joined
from lagcast.core.calendar import overdue_after, to_day
from lagcast.formats.writing.trends import Record, is_current, key_of
from lagcast.sampling.trend import TOO_FEW_CASES

UPWARD, DOWNWARD = ("growing", "likely_growing"), ("likely_declining", "declining")
MOST_ROWS, MOST_POINTS = 60, 8
FEW_STATEMENTS = 30  # Fewer say little about how often such statements are right.
UNSURE = 0.75  # Under this chance of the likeliest level, the next likeliest is named too.


def document(facts: Facts) -> Document:
    writer = _Writer(facts)
    sections = [
        Section("Where it is growing", [*writer.growth()]),
        Section("How high it is", [*writer.levels(), *writer.chart()]),
        Section("What has changed", [*writer.changes()]),
        Section("Odd or late data", [*writer.anomalies()]),
        Section("How such statements have turned out", [*writer.track_record()]),
        Section("The figures", [*writer.tables()]),
        Section("How to read this", [writer.method()]),
    ]
    return Document(writer.headline(), writer.dateline(), [*writer.warnings()], sections)


class _Writer:
    def __init__(self, facts: Facts) -> None:
        self.facts, self.settings, self.words = facts, facts.settings, Words(facts.settings, facts.task.window)
        self.current = list(filter(is_current, facts.parts))
        self.end = max((trend["end"] for trend in facts.trends if is_current(trend)), default=None)
        self.is_by_place = len({trend["location"] for trend in facts.parts}) == len(facts.parts)
        self.has_parts = len(facts.parts) > 1 or facts.parts[0] is not facts.whole

    def places(self, count: int) -> str:
        return counted(count, "place") if self.is_by_place else counted(count, "series", "series")

    def names(self, trends: Sequence[Record], note: Callable[[Record], str] | None = None) -> str:
        return joined([self.words.name(trend) + (f" ({note(trend)})" if note else "") for trend in trends])

    def headline(self) -> str:
        said, title = Counter(trend["direction"] for trend in self.current), self.settings.title or self.facts.name
        if said["cannot_tell"] == len(self.current):
            return f"{title}: the direction cannot be told"
        if len(self.facts.parts) == 1:
            return f"{title}: {words.direction(self.current[0]['direction'])}"
        up, down = (sum(said[name] for name in names) for names in (UPWARD, DOWNWARD))
        way, count = ("declining", down) if down and not up else ("growing", up)
        way += f" or likely {way}" if said[f"likely_{way}"] else ""
        among = self.places(len(self.current)) + (" with current data" if self.current != self.facts.parts else "")
        return f"{title}: {way} in {f'{count:,}' if count else 'none'} of {among}"

    def dateline(self) -> str:
        about = f"For {self.words.period(self.end)}. " if self.end else ""
        source = f" Source: {self.settings.source}" if self.settings.source else ""
        return f"{about}Data as of {words.day(self.facts.as_of)}.{source}"

    def warnings(self) -> Iterator[str]:
        facts = self.facts
        if facts.is_stale:
            yield "Newer data is in, and its nowcast is being made. This is the last one."
        elif facts.read_on > (due := overdue_after(facts.report_dates)):
            yield (
                f"The data is overdue. A release was expected by {words.day(due)}, and none had come by "
                f"{words.day(facts.read_on)}. What follows describes that earlier time."
            )

    def growth(self) -> Iterator[str | list[str]]:
        if whole := self.facts.whole:
            yield self._direction_of(whole)
        if not self.has_parts:
            return
        points = []
        for direction in (*UPWARD, "not_changing", *DOWNWARD, "cannot_tell"):
            if some := [trend for trend in self.current if trend["direction"] == direction]:
                lead = "It cannot be told" if direction == "cannot_tell" else words.direction(direction).capitalize()
                points.append(f"{lead} in {self.places(len(some))}: {self.names(some)}.")
        yield points or "No place has a recent report."

    def _direction_of(self, trend: Record) -> str:
        name = self.words.name(trend)
        if trend["p_growing"] is None:
            return f"{name}: the direction cannot be told. {trend['reason'] or ''}".strip()
        when = "" if is_current(trend) else f" in {self.words.period(trend['end'])}"
        return f"{name}: {words.direction(trend['direction'])}{when}. The chance of growth is {words.chance(trend['p_growing'])}."

    def levels(self) -> Iterator[str | list[str]]:
        if (whole := self.facts.whole) and whole["newest"]:
            yield self._height_of(whole)
        if self.settings.thresholds is None:
            yield "No thresholds have been set, so this briefing does not say whether that is high or low."
        elif self.has_parts:
            graded, lacking = [trend for trend in self.current if trend["level"]], self._without_level()
            from_the_top = reversed(graded[0]["p_levels"]) if graded else ()
            by_level = {name: [trend for trend in graded if trend["level"] == name] for name in from_the_top}
            yield [
                *(
                    f"The level is {words.level(name)} in {self.places(len(some))}: {self.names(some)}."
                    for name, some in by_level.items()
                    if some
                ),
                *(
                    f"There is no level for {self.places(len(some))}: {self.names(some)}. {why}"
                    for why, some in lacking.items()
                ),
            ]

    def _without_level(self) -> dict[str, list[Record]]:
        """By reason. One that has thresholds lacks a level because of its data."""
        lacking: dict[str, list[Record]] = {}
        for trend in self.current:
            if not trend["level"]:
                why = "See the odd data below." if trend["thresholds"] else trend["level_reason"]
                lacking.setdefault(why, []).append(trend)
        return lacking

    def _height_of(self, trend: Record) -> str:
        value = " ".join(filter(None, [self.words.estimate(trend["newest"]), self.settings.unit]))
        sentence = f"{self.words.name(trend)}: {value} in {self.words.period(trend['end'])}"
        if trend["reported_newest"] is not None and trend["newest"][0] < trend["newest"][-1]:
            sentence += (
                f" once late reports are in, against {self.words.amount(trend['reported_newest'])} reported so far"
            )
        if not trend["level"]:
            return f"{sentence}." + (f" It has no level. {trend['level_reason']}" if self.settings.thresholds else "")
        chances = trend["p_levels"]
        sentence += (
            f". The level is {words.level(trend['level'])}, with a chance of {words.chance(chances[trend['level']])}."
        )
        if chances[trend["level"]] < UNSURE:
            other = max((name for name in chances if name != trend["level"]), key=chances.__getitem__)
            sentence += f" It may be {words.level(other)} ({words.chance(chances[other])})."
        return sentence

    def chart(self) -> Iterator[Chart]:
        if not (trend := self.facts.whole or self.facts.parts[0])["end"]:
            return
        weeks = self.facts.weeks_of(key_of(trend)).between(None, to_day(date.fromisoformat(trend["end"])))
        bounds = [(words.level(name), bound) for name, bound in (trend["thresholds"] or {}).items()]
        caption = (
            f"{self.words.name(trend)}, {'over' if self.words.span[0].isdigit() else 'by'} {self.words.span}. The solid line "
            "is the estimate, with its 95% interval, and the dotted line is what has been reported."
        )
        if len(weeks.references) > 1:
            caption += " Each dashed line is where a level begins." if bounds else ""
            yield Chart(caption, weeks.at(LEVELS), bounds, self.settings.kind == "fraction")

    def changes(self) -> Iterator[str | list[str]]:
        if not self.facts.earlier:
            yield "This is the first release, so there is none to compare it with."
            return
        then, since = (
            {key_of(trend): trend for trend in self.facts.earlier},
            words.day(int(self.facts.report_dates[-2])),
        )
        yield f"This compares the release of {words.day(self.facts.as_of)} with that of {since}."
        if (whole := self.facts.whole) and (before := then.get(key_of(whole))):
            if said := [*self._changes_of(whole, before)]:
                yield f"{self.words.name(whole)}: {'; '.join(said)}."
        if self.has_parts:
            yield self._moves([(then[key_of(trend)], trend) for trend in self.current if key_of(trend) in then])

    def _changes_of(self, now: Record, then: Record) -> Iterator[str]:
        for field, text in (("direction", words.direction), ("level", words.level)):
            was, has_become = (
                None if trend[field] in (None, "cannot_tell") else text(trend[field]) for trend in (then, now)
            )
            if was and has_become:
                yield (
                    f'the {field} is still "{was}"'
                    if was == has_become
                    else f'the {field} has gone from "{was}" to "{has_become}"'
                )
            elif was or has_become:
                yield (
                    f"the {field} could not be told then"
                    if has_become
                    else f'the {field} was "{was}", and cannot be told now'
                )
        if revised := self._revised(now, then):
            was, has_become = self.words.estimate(then["newest"]), self.words.estimate(revised)
            yield f"the estimate for {self.words.period(then['end'])} was {was}, and is now {has_become}"

    def _revised(self, now: Record, then: Record) -> list[float] | None:
        """Today's estimate of what was then the newest week."""
        if not (then["newest"] and now["newest"]):
            return None
        weeks = self.facts.weeks_of(key_of(now))
        day = to_day(date.fromisoformat(then["end"]))
        return next(iter(weeks.between(day, day).at(LEVELS).quantiles.tolist()), None)

    def _moves(self, pairs: list[tuple[Record, Record]]) -> str | list[str]:
        """Among the places that could be judged both times."""
        told = [(then, now) for then, now in pairs if None not in (then["p_growing"], now["p_growing"])]
        graded = [
            (then, now) for then, now in pairs if then["level"] and now["level"] and then["level"] in now["p_levels"]
        ]

        def steps(then: Record, now: Record) -> int:
            return [*now["p_levels"]].index(now["level"]) - [*now["p_levels"]].index(then["level"])

        def turned(ways: tuple[str, ...]) -> list[Record]:
            return [now for then, now in told if now["direction"] in ways and then["direction"] not in ways]

        def new_level(trend: Record) -> str:
            return f"now {words.level(trend['level'])}"

        ceased = [now for then, now in told if then["direction"] in UPWARD and now["direction"] == "not_changing"]
        moves = [
            ("Newly growing or likely growing", turned(UPWARD), None),
            ("No longer clearly growing", ceased, None),
            ("Newly declining or likely declining", turned(DOWNWARD), None),
            ("The level has risen", [now for then, now in graded if steps(then, now) > 0], new_level),
            ("The level has fallen", [now for then, now in graded if steps(then, now) < 0], new_level),
        ]
        points = [
            f"{lead} in {self.places(len(some))}: {self.names(some, note)}." for lead, some, note in moves if some
        ]
        nothing = f"None has begun or ceased to grow, or begun to decline{', or changed its level' if graded else ''}."
        return points or (
            f"{self.places(len(told))} could be compared. {nothing}" if told else "No place could be judged both times."
        )

    def anomalies(self) -> Iterator[str | list[str]]:
        every, points = self.facts.trends, []
        if behind := sorted(
            (trend for trend in every if trend["weeks_behind"]), key=lambda trend: trend["weeks_behind"]
        ):
            late = self.names(behind, lambda trend: counted(trend["weeks_behind"], "week"))
            points.append(f"Behind the others, and so not counted above: {late}.")
        if ended := [trend for trend in every if trend["end"] is None and not trend["weeks_behind"]]:
            points.append(f"Too few recent reports, and so not counted above: {self.names(ended)}.")
        flagged = [f"{self.words.name(trend)}: {flag['reason']}" for trend in every for flag in trend["flags"]]
        points += flagged[:MOST_POINTS]
        if len(flagged) > MOST_POINTS:
            points.append(f"There are {len(flagged) - MOST_POINTS:,} more flags, which the dashboard and the API give.")
        for status, lead in (
            ("cold_start", "The history is short, so the intervals are wide"),
            ("insufficient_history", "The history is too short to correct for late reports"),
            ("failed", "The nowcast failed"),
        ):
            if some := [trend for trend in every if trend["status"] == status]:
                points.append(f"{lead}: {self.names(some) if len(some) < len(every) else 'all series'}.")
        if few := [trend for trend in self.current if (trend["reason"] or "").startswith(TOO_FEW_CASES)]:
            points.append(f"Too few cases to tell a direction: {self.names(few)}.")
        yield points or "No series is behind the others, and none is flagged."

    def track_record(self) -> Iterator[str | list[str]]:
        tally, days, replayed = self.facts.record
        if not (tally.directions or tally.levels):
            yield "That is not known yet, because no earlier statement about this signal has been checked against final values."
            return
        how = "" if not replayed else "all" if replayed == len(days) else f"{replayed:,}"
        how = how and f" Of those, {how} were replayed afterwards, from the data as it stood at the time."
        dates = " to ".join(dict.fromkeys(map(words.day, (days[0], days[-1]))))
        yield f"Statements from {counted(len(days), 'release')}, of {dates}, were checked against the final values.{how}"
        sorts = (
            ('"Growing" or "declining"', tally.firm_right, tally.firm),
            ('"Likely growing" or "likely declining"', tally.likely_right, tally.likely),
            ("The level", tally.levels_right, tally.levels),
        )
        if points := [
            f"{lead} was right {right:,.0f} of {counted(count, 'time')}"
            + (f" ({words.percent(right / count)})." if count >= FEW_STATEMENTS else ", which is too few to go by.")
            for lead, right, count in sorts
            if count
        ]:
            yield points
        if not tally.firm + tally.likely:
            yield "None of them named a direction up or down."

    def tables(self) -> Iterator[str | Table]:
        facts = self.facts
        rows = [facts.whole] if facts.whole and self.has_parts else []
        if len(facts.parts) > MOST_ROWS:
            yield f"These are the {MOST_ROWS} that matter most, by level and growth, of {self.places(len(facts.parts))}."
        yield self._table([*rows, *facts.parts[:MOST_ROWS]], "Place")
        if facts.groups:
            yield self._table(facts.groups[:MOST_ROWS], "Group")

    def _table(self, trends: Sequence[Record], first_header: str) -> Table:
        def level(trend: Record) -> str:
            return (
                f"{words.level(trend['level'])} ({words.chance(trend['p_levels'][trend['level']])})"
                if trend["level"]
                else ""
            )

        def note(trend: Record) -> str:
            late = (
                []
                if is_current(trend)
                else [f"for {self.words.period(trend['end'])}" if trend["end"] else "no recent data"]
            )
            return ", ".join([*late, *(f"flagged {flag['code'].replace('_', ' ')}" for flag in trend["flags"])])

        columns: dict[str, Callable[[Record], str]] = {
            first_header: self.words.name,
            "Direction": lambda trend: words.direction(trend["direction"]),
            "Chance of growth": lambda trend: "" if trend["p_growing"] is None else words.chance(trend["p_growing"]),
            "Level (chance)": level,
            f"Newest {self.words.span} (95% interval)": lambda trend: (
                self.words.estimate(trend["newest"]) if trend["newest"] else ""
            ),
            "Note": note,
        }
        cells = {header: list(map(cell, trends)) for header, cell in columns.items()}
        cells = {header: column for header, column in cells.items() if any(column)}
        return Table(list(cells), list(zip(*cells.values(), strict=True)))

    def method(self) -> str:
        step, thresholds = self.words.step, self.settings.thresholds
        sentences = [
            f"Recent reports are incomplete, so each figure is an estimate of the value once it is {self.settings.target_lag} "
            f"days old, by Lagcast's method {self.facts.task.method}. Its 95% interval is in brackets.",
            f"The chance of growth is the chance that the final values of five {step}s slope upward: the newest, the two "
            "before it, and the two to come. From 90% on it is called growing, and from 75% likely growing. Likely "
            'declining and declining are at 25% and 10%. Between them, "not changing" means that no direction is clear.',
        ]
        if thresholds == "seasons":
            sentences.append(
                "Levels compare each series with its own past seasons, by the Moving Epidemic Method. Baseline is under the threshold at which its epidemics begin."
            )
        elif thresholds:
            per = f" per {self.settings.thresholds_per:,} people" if self.settings.thresholds_per else ""
            share = self.words.amount if self.settings.kind == "fraction" else "{:,.10g}".format
            bounds = joined([f"{name} at {share(bound)}" for name, bound in thresholds.items()])
            sentences.append(f"Levels begin at stated thresholds{per}, for one {step}: {bounds}.")
        return " ".join(sentences)
