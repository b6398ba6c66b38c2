"""The service against a naive replay of the standing pushes, through any sequence of pushes, removals and undos."""

import itertools
import os
from datetime import date, timedelta

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.harness.oracle import Sent, replayed

PLACES, DATES, DAYS = "ab", range(3), range(2, 6)
EXAMPLES = int(os.environ.get("TEST_HISTORY_EXAMPLES", 8))


def iso(number):
    return str(date(2024, 1, 1) + timedelta(number))


@st.composite
def files(draw):
    form = draw(st.sampled_from(["totals", "totals", "increments", "line_list"]))
    days = draw(st.lists(st.sampled_from(DAYS), min_size=1, max_size=draw(st.sampled_from([1, 1, 3]))))
    keys = st.tuples(st.sampled_from(PLACES), st.sampled_from(DATES), st.sampled_from(days))
    values = {"totals": [1, None, 0, 2], "increments": [1, 0, -1, 2], "line_list": [1, 2]}[form]
    rows = draw(st.dictionaries(keys, st.sampled_from(values), min_size=1, max_size=6))
    return Sent(form, rows, form != "increments" and draw(st.booleans()), draw(st.sampled_from([False, False, True])))


def as_csv(sent):
    lines = ["location,reference_date,report_date" + ",value" * (sent.form != "line_list")]
    for (place, reference, report), value in sent.rows.items():
        row = f"{place},{iso(reference)},{iso(report)}"
        lines += [row] * value if sent.form == "line_list" else [f"{row},{'' if value is None else value}"]
    return "\n".join(lines)


def revisions(states):
    found, before = [], {}
    for day, (values, _) in states.items():
        found += [(place, iso(t), iso(day), v) for (place, t), v in values.items() if before.get((place, t)) != v]
        before = values
    return sorted(found)


class Pushes(RuleBasedStateMachine):
    def __init__(self, service, name):
        super().__init__()
        self.service, self.name, self.standing, self.sent, self.seen = service, name, [], [], {}
        service.create(name)

    def rows(self, **options):
        answer = self.service.get("/history", params={"signal": self.name, **options})
        rows = [
            (one["location"], one["reference_date"], one["report_date"], one["value"]) for one in answer.json()["rows"]
        ]
        assert self.seen.setdefault(answer.headers["etag"], rows) == rows
        return rows

    @rule(sent=files())
    def push(self, sent):
        options = {"signal": self.name, "form": sent.form, "replace": sent.replace}
        options |= {"snapshot": sent.snapshot} if sent.form != "increments" else {}
        answer = self.service.post("/ingest", params=options, content=as_csv(sent))
        self.sent.append(sent)
        if answer.status_code == 409:
            assert not sent.replace
            assert all(cell["stored"] != cell["pushed"] for cell in answer.json()["cells"])
            return
        receipt = answer.json()
        assert answer.status_code == 200, receipt
        self.standing.append((receipt.get("push"), sent))
        if "omitted" in receipt:
            counted = sum(receipt[name] for name in ("added", "changed", "unchanged", "withdrawn")) - receipt["omitted"]
            assert (counted, receipt["unchanged"] >= 0) == (receipt["rows"], True)
        if not sent.replace:  # Had it come first, the history would be the same.
            log = [one for _, one in self.standing]
            start = max((n + 1 for n, one in enumerate(log) if one.replace or one.form == "removal"), default=0)
            assert revisions(replayed([*log[:start], sent, *log[start:-1]], DAYS)) == revisions(replayed(log, DAYS))

    @precondition(lambda self: self.sent)
    @rule(data=st.data())
    def repeat(self, data):
        self.push(data.draw(st.sampled_from(self.sent)))

    @precondition(lambda self: self.standing and self.standing[0][0])
    @rule(data=st.data())
    def undo(self, data):
        push_id, _ = self.standing.pop(data.draw(st.integers(0, len(self.standing) - 1)))
        before, answer = len(self.rows()), self.service.delete(f"/pushes/{push_id}").json()
        assert len(self.rows()) == before - answer["revisions_removed"] + answer["revisions_restored"]

    @precondition(lambda self: len(self.standing) > 2 and self.standing[0][0])
    @rule(named=st.tuples(st.sampled_from([None, *PLACES]), st.sampled_from([None, *DAYS])).filter(any))
    def remove(self, named):
        place, day = named
        options = {"signal": self.name, "location": place, "report_date": day and iso(day)}
        answer = self.service.delete("/history", params={name: value for name, value in options.items() if value})
        if answer.status_code != 404:
            self.standing.append((answer.json()["push"], Sent("removal", {(place, None, day): None})))

    @invariant()
    def the_history_is_the_replay_of_what_stands(self):
        states = replayed([sent for _, sent in self.standing], DAYS)
        assert self.rows() == revisions(states)
        for day, (values, _) in states.items():
            standing = sorted((place, iso(t), value) for (place, t), value in values.items() if value is not None)
            assert [(place, t, value) for place, t, _, value in self.rows(as_of=iso(day))] == standing

        mentions = [(place, iso(t), iso(day)) for day, (_, cells) in states.items() for place, t in cells]
        view = self.service.get(f"/signals/{self.name}").json()
        assert view["report_dates"] == sorted({row[2] for row in mentions + revisions(states)})
        assert [list(series.values()) for series in view["series"]] == [
            [
                place,
                "all",
                None,
                *(end(row[part] for row in mentions if row[0] == place) for part in (1, 2) for end in (min, max)),
            ]
            for place in sorted({row[0] for row in mentions})
        ]


def test_the_history_is_a_function_of_the_standing_pushes(service):
    names = (f"signal-{number}" for number in itertools.count())
    run_state_machine_as_test(
        lambda: Pushes(service, next(names)), settings=settings(max_examples=EXAMPLES, stateful_step_count=10)
    )
