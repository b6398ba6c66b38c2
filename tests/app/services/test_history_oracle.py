"""The service against a naive replay of the standing pushes, and against the library, through random calls.

`TEST_HISTORY_EXAMPLES` sets how many sequences are drawn. A failure prints the calls that led to it.
"""

import os
import random
from datetime import date, timedelta
from itertools import groupby
from urllib.parse import parse_qsl

import pytest

import lagcast
from lagcast.core.calendar import iso
from lagcast.core.errors import Conflict
from lagcast.core.revisions import merging_pushes
from lagcast.core.signal import Settings
from lagcast.results import Revisions
from tests.harness.data import frame, read
from tests.harness.oracle import Sent, is_spoken_of, replayed

PLACES, DATES, DAYS = "abc", range(3), range(2, 8)
EXAMPLES, STEPS, SHARDS = int(os.environ.get("TEST_HISTORY_EXAMPLES", 20)), 10, 2
UNSAID = {"form": "totals", "snapshot": "false"}  # how a file is read with no options

# Each sequence keeps to one way of working, since a fault needs several calls of a sort to show.
STYLES = {
    "anything": {"forms": ["totals", "totals", "increments", "line_list"], "replace": 0.3},
    "lists": {"forms": ["line_list"], "calls": {"push": 6, "undo": 2}},
    "laboratories": {"forms": ["line_list"], "whole": 0.3, "calls": {"push": 6, "undo": 3}, "is_regular": True},
    "corrected lists": {"forms": ["line_list"] * 3 + ["totals"], "replace": 0.3},
    "exports": {"forms": ["line_list"], "whole": 1, "calls": {"push": 8, "undo": 1}},
    "remembered": {"remember": 0.5, "calls": {"push": 5, "undo": 3, "state_reading": 1}},
    "settings": {"calls": {"push": 3, "undo": 1, "change_setting": 4}, "replace": 0.5, "work": 0.9},
    "kinds": {"forms": ["totals"], "calls": {"restate": 6, "undo": 2, "change_kind": 2}, "work": 0.5},
}
USUAL = {
    "forms": ["totals", "increments", "line_list"],
    "calls": {"push": 6, "repeat": 2, "undo": 2, "remove": 1},
    "whole": 0.5,
    "replace": 0,
    "remember": 0,
    "work": 0.1,
    "is_regular": False,  # whole lists have several places and start late, and other files have one place and day
}


def day(number):
    return str(date(2024, 1, 1) + timedelta(number))


def drawn_file(luck, style, kind):
    form = luck.choice([form for form in style["forms"] if form != "line_list" or kind != "fraction"])
    snapshot = form != "increments" and luck.random() < style["whole"]
    is_export = snapshot and form == "line_list"
    places = luck.sample(PLACES, luck.choice([1, 1, 2, 3]))
    days = luck.sample(DAYS, luck.choice([1, 2, 3, 3] if is_export else [1, 1, 1, 3]))
    if style["is_regular"]:
        places, days = (PLACES[:2], DAYS[2:]) if is_export else ([luck.choice(PLACES[:2])], days[:1])
    values = {"totals": [1, None, 0, 2], "increments": [1, 0, -1, 2], "line_list": [1, 1, 2]}[form]
    keys = [(luck.choice(places), luck.choice(DATES), luck.choice(days)) for _ in range(luck.randint(1, 6))]
    newest = max(key[2] for key in keys)
    return Sent(
        form,
        {key: luck.choice(values) for key in keys},
        snapshot,
        replace=luck.random() < style["replace"],
        source=places[0] if len(places) == 1 and luck.random() < 0.6 else None,
        exported=luck.randint(newest, DAYS[-1]) if is_export and luck.random() < 0.5 else None,
    )


def as_csv(sent, kind):
    """A fraction's two parts both get the value. A file of one source has no column for its place."""
    parts = [] if sent.form == "line_list" else ["numerator", "denominator"] if kind == "fraction" else ["value"]
    lines = [["location", "reference_date", "report_date", *parts]]
    for (place, reference, report), value in sent.rows.items():
        row = [place, day(reference), day(report), *["" if value is None else str(value)] * len(parts)]
        lines += [row] * (value if sent.form == "line_list" else 1)
    return "\n".join(",".join(line[1:] if sent.source else line) for line in lines)


def options_of(sent):
    options = {"form": sent.form, "snapshot": str(sent.snapshot).lower()}
    return options | ({"location": sent.source} if sent.source else {})


def dated(sent):
    return {"report_date": day(sent.exported)} if sent.exported else {}


def revisions(states):
    revisions, before = [], {}
    for number, (values, _) in states.items():
        revisions += [
            (place, day(t), day(number), v) for (place, t), v in values.items() if before.get((place, t)) != v
        ]
        before = values
    return sorted(revisions)


def without_repeats(items):
    return [item for item, _ in groupby(items)]


class Sequence:
    """Makes calls, and keeps what should follow from them."""

    def __init__(self, service, seed):
        self.service, self.name, self.luck = service, f"signal-{seed}", random.Random(seed)
        self.style = USUAL | list(STYLES.values())[seed % len(STYLES)]
        self.settings = {"kind": "count", "target_lag": 4, "retrain_days": 2}
        self.standing, self.sent = {}, []  # by push id; and refused ones too
        self.stated_reading, self.remembered = {}, {}  # the second by push id
        self.bodies, self.served = {}, {}  # by ETag; and by day, with the settings of the time
        service.create(self.name, methods=["ladder"], **self.settings)

    def run(self):
        calls = self.style["calls"]
        for call in self.luck.choices(list(calls), calls.values(), k=STEPS):
            getattr(self, call if self.standing or call in ("restate", "change_kind") else "push")()
            self.check_the_history()
            self.check_what_is_served()
            self.check_the_library_s_vintages()
            if self.luck.random() < self.style["work"]:
                self.service.work()
                self.check_what_is_served()
        self.service.work()
        self.check_what_is_served()
        self.check_the_record()
        self.check_the_library_s_nowcast()
        self.service.delete(f"/signals/{self.name}?confirm={self.name}").raise_for_status()

    def call(self, verb, path, allowed=(200,), content=None, json=None, **options):
        answer = self.service.request(verb, path, params=options, content=content, json=json)
        if verb != "GET":
            print(verb, path, options, json or "", repr(content or ""), answer.status_code)
        assert answer.status_code in allowed, answer.text
        if answer.status_code == 409:
            assert all(cell["stored"] != cell["pushed"] for cell in answer.json()["cells"])
        if verb == "GET" and answer.status_code == 200:
            assert self.bodies.setdefault(answer.headers["etag"], answer.text) == answer.text
        return answer.json() if answer.status_code == 200 else None

    def get(self, path, allowed=(200,), **options):
        return self.call("GET", path, allowed, signal=self.name, **options)

    def rows(self, **options):
        value = "numerator" if self.settings["kind"] == "fraction" else "value"
        rows = self.get("/history", **options)["rows"]
        return [(row["location"], row["reference_date"], row["report_date"], row[value]) for row in rows]

    def reading(self):
        """The setting, had the pushes that were taken back never been sent."""
        options = dict(self.stated_reading)
        for push_id in sorted(self.remembered.keys() & self.standing.keys()):
            options |= self.remembered[push_id]
        return options

    def push(self, sent=None):
        """With only the options that the remembered ones do not make needless."""
        sent = sent or drawn_file(self.luck, self.style, self.settings["kind"])
        remember, implied = self.luck.random() < self.style["remember"], UNSAID | self.reading()
        given = {name: value for name, value in options_of(sent).items() if implied.get(name) != value}
        switches = {"signal": self.name, "replace": sent.replace, "remember": remember}
        allowed = (200,) if sent.replace else (200, 409)
        content = as_csv(sent, self.settings["kind"])
        receipt = self.call("POST", "/ingest", allowed, content, **switches, **given, **dated(sent))
        self.sent.append(sent)
        if not receipt:
            return
        self.standing[receipt["push"]] = sent
        self.remembered[receipt["push"]] = given if remember else {}
        counted = sum(receipt[name] for name in ("added", "changed", "unchanged", "withdrawn")) - receipt["omitted"]
        assert (counted, receipt["unchanged"] >= 0) == (receipt["rows"], True)
        if not sent.replace:  # Had it come first, the history would be the same.
            log = list(self.standing.values())
            start = max((n + 1 for n, entry in enumerate(log) if entry.replace or entry.form == "removal"), default=0)
            assert revisions(replayed([*log[:start], sent, *log[start:-1]], DAYS)) == revisions(replayed(log, DAYS))

    def repeat(self):
        self.push(self.luck.choice(self.sent))

    def restate(self):
        """Much the same totals on some day, as daily files have them, so that pages are stored as differences."""
        report = self.luck.choice(DAYS)
        self.push(Sent("totals", {("a", t, report): 1 + (t == self.luck.choice(DAYS[:2])) for t in DATES}))

    def undo(self, push_id=None):
        push_id = push_id or self.luck.choice(list(self.standing))
        del self.standing[push_id]
        before, answer = len(self.rows()), self.call("DELETE", f"/pushes/{push_id}")
        assert len(self.rows()) == before - answer["revisions_removed"] + answer["revisions_restored"]

    def remove(self):
        place, number = self.luck.choice(PLACES), self.luck.choice(DAYS)
        place, number = self.luck.choice([(place, None), (None, number), (place, number)])
        named = {"location": place, "report_date": number and day(number)}
        options = {name: value for name, value in named.items() if value}
        if answer := self.call("DELETE", "/history", (200, 404), signal=self.name, **options):
            self.standing[answer["push"]] = Sent("removal", {(place, None, number): None})

    def change(self, **settings):
        self.call("PATCH", f"/signals/{self.name}", json=settings)

    def change_setting(self):
        """Each has two values, so it is often put back."""
        name, values = self.luck.choice([("retrain_days", {2, 3}), ("retrain_days", {2, 3}), ("target_lag", {3, 4})])
        [self.settings[name]] = values - {self.settings[name]}
        self.change(**{name: self.settings[name]})

    def change_kind(self):
        for push_id in list(self.standing):
            self.undo(push_id)
            self.check_what_is_served()
        self.settings["kind"] = "count" if self.settings["kind"] == "fraction" else "fraction"
        self.change(kind=self.settings["kind"])

    def state_reading(self):
        reading = self.luck.choice([None, "form=increments", "snapshot=true"])
        self.change(reading=reading)
        self.stated_reading, self.remembered = dict(parse_qsl(reading)), {}

    def check_the_history(self):
        states = replayed(list(self.standing.values()), DAYS)
        assert self.rows() == revisions(states)
        mentions = [(place, day(t), day(number)) for number, (_, cells) in states.items() for place, t in cells]
        spoken = [day(number) for number in DAYS if is_spoken_of(list(self.standing.values()), number)]
        self.view = view = self.call("GET", f"/signals/{self.name}")
        assert view["report_dates"] == sorted({*spoken, *(row[2] for row in revisions(states))})
        ends = [(end, part) for part in (1, 2) for end in (min, max)]
        assert [list(series.values()) for series in view["series"]] == [
            [place, "all", None, *(end(row[part] for row in mentions if row[0] == place) for end, part in ends)]
            for place in sorted({row[0] for row in mentions})
        ]
        assert dict(parse_qsl(view["settings"]["reading"])) == self.reading()
        for number, (values, _) in states.items():
            standing = sorted((place, day(t), value) for (place, t), value in values.items() if value is not None)
            assert [(place, t, value) for place, t, _, value in self.rows(as_of=day(number))] == standing

    def check_what_is_served(self):
        """A nowcast that is up to date is the last on the record at once. No ETag may come with two bodies."""
        nowcast = self.get("/nowcast", (200, 202, 404, 503))
        if nowcast and not nowcast["stale"]:
            assert self.get("/nowcast", served=True) == nowcast
            self.served.setdefault(nowcast["as_of"], []).append((nowcast, dict(self.settings)))
        for as_of in list(self.served)[:1]:
            self.get("/nowcast", (200, 422), as_of=as_of, version=1, past=10)

    def check_the_record(self):
        for as_of, served in self.served.items():
            versions = (self.get("/nowcast", (200, 404), as_of=as_of, version=n + 1) for n in range(len(served) + 1))
            assert without_repeats(filter(None, versions)) == without_repeats(nowcast for nowcast, _ in served)
        if scores := self.get("/scores", (200, 404), source="served"):
            target = self.settings["kind"], self.settings["target_lag"]
            scored = [
                as_of
                for as_of in self.view["report_dates"]
                if target in [(then["kind"], then["target_lag"]) for _, then in self.served.get(as_of, ())]
            ]
            assert sum(method["served"] for method in scores["methods"]) == len(scored)
        self.get("/models")

    def in_the_library(self):
        """The same files' history. The library has no corrections or removals, and refuses files that disagree."""
        log, kind = list(self.standing.values()), self.settings["kind"]
        if not log or any(sent.replace or sent.form == "removal" for sent in log):
            return None
        files = (read(as_csv(sent, kind), kind, **options_of(sent), **dated(sent)) for sent in log)
        try:
            return merging_pushes.history({str(number): file.push for number, file in enumerate(files)})
        except Conflict:
            return None

    def check_the_library_s_vintages(self):
        if history := self.in_the_library():
            assert list(map(iso, history.vintages)) == self.view["report_dates"]
            assert list(zip(history.series, map(iso, history.first_report), strict=True)) == [
                ((series["location"], "all"), series["first_report_date"]) for series in self.view["series"]
            ]

    def check_the_library_s_nowcast(self):
        if history := self.in_the_library():
            source = Revisions(history, Settings(**self.settings), self.name)
            own = lagcast.nowcast(source, method="ladder", progress=False).to_frame()
            assert frame(self.service.read("/nowcast", self.name, format="csv")).value.tolist() == own.value.tolist()


@pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
@pytest.mark.parametrize("shard", range(SHARDS))
def test_the_history_and_the_record_follow_from_the_calls_that_stand(service, shard, capsys):
    first = EXAMPLES * service.runtime.config.database.startswith("postgres")  # The databases get other sequences.
    for seed in range(first + shard, first + EXAMPLES, SHARDS):
        capsys.readouterr()
        print(f"Sequence {seed}")
        Sequence(service, seed).run()
