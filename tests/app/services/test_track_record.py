"""What `/scores` counts, and what is kept of the nowcasts that were served."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.arrays import pinball
from lagcast.core.calendar import iso
from lagcast.core.quantiles import LEVELS
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical

SCENARIO = Scenario(series=1, days=12, max_lag=8, skipped=0)
PUSH = simulate(SCENARIO)
DAYS = PUSH.vintages.tolist()


@pytest.fixture
def running(service):
    """Loaded to its 8th day, and pushed daily since."""
    service.create(target_lag=3)
    for keep in (PUSH.rows.report <= DAYS[7], *(PUSH.rows.report == day for day in DAYS[8:])):
        service.push(as_csv(PUSH, SCENARIO.settings(), keep))
        service.work()
    return service


def counts(service, **options):
    return [(method["served"], method["replayed"]) for method in service.read("/scores", **options)["methods"]]


def test_no_read_changes_a_score_and_replays_are_told_apart(running):
    before = running.read("/scores")
    running.computed(as_of=iso(DAYS[4]))
    running.computed(method="ladder")
    assert (running.read("/scores"), counts(running)) == (before, [(5, 0)])
    running.post("/replay", params={"signal": "cases", "start": iso(DAYS[4])})
    running.work()
    assert [counts(running, source=source) for source in ("all", "served", "replayed")] == [
        [(5, 3)],
        [(5, 0)],
        [(0, 3)],
    ]
    assert running.read("/scores", source="served") == before

    running.push(canonical(f"01,all,{iso(DAYS[3])},{iso(DAYS[4])},9000"), replace=True)
    before = running.computed("/scores")
    running.computed(as_of=iso(DAYS[4]))
    assert running.read("/scores") == before


def test_a_nowcast_is_kept_as_it_was_served_when_a_late_push_changes_its_day(running):
    day = iso(DAYS[8])
    served, scores = running.read("/nowcast", as_of=day), running.read("/scores")
    running.push(canonical(f"01,all,{day},{day},9000"), replace=True)
    running.post("/replay", params={"signal": "cases", "start": day})
    assert running.computed(as_of=day)["series"][0]["rows"][-1]["reported"] == 9000
    assert running.read("/nowcast", as_of=day, served=True) == served
    assert running.read("/scores") == scores
    running.delete("/history", params={"signal": "cases", "report_date": day})
    assert (running.read("/nowcast", as_of=day, served=True), counts(running)) == (served, [(4, 0)])
    running.read("/nowcast", as_of=iso(DAYS[5]), served=True, status=404)


def test_each_of_a_day_s_nowcasts_is_kept(running):
    first, day = running.read("/nowcast"), iso(DAYS[-1])
    running.push(canonical(f"01,all,{day},{day},9000"), replace=True)
    second = running.computed()
    assert first != second
    assert [running.read("/nowcast", served=True, **more) for more in ({"version": 1}, {})] == [first, second]


def test_a_mistyped_report_year_scores_no_date_before_its_target_is_out(running):
    before = running.read("/scores", start=iso(DAYS[0]), end=iso(DAYS[-1]))
    for year in ("2925", "2025"):
        running.push(canonical(f"01,all,{iso(DAYS[0])},{year}-01-20,{year}"))
        assert running.read("/scores", start=iso(DAYS[0]), end=iso(DAYS[-1])) == before


def change(service, **settings):
    service.patch("/signals/cases", json=settings).raise_for_status()


def test_a_setting_that_is_put_back_puts_its_nowcast_back_on_the_record(service):
    push = simulate(replace(SCENARIO, days=45))
    service.create(target_lag=3, methods=["ladder"], retrain_days=2)
    service.push(as_csv(push, SCENARIO.settings()))
    right, day = service.computed(), int(push.vintages[-1])
    change(service, retrain_days=365)
    mistaken = service.computed()
    change(service, retrain_days=2)  # No job runs from here on.
    assert [service.read("/nowcast", version=number) for number in (1, 2, 3)] == [right, mistaken, right]

    service.push(canonical(*(f"01,all,{iso(day)},{iso(day + days)},30" for days in (1, 5))))
    assert service.read("/nowcast") == right | {"stale": True}
    assert service.read("/nowcast", as_of=iso(day), served=True) == right
    scored = service.read("/scores")["methods"][0]["by_lag"][0]["wis"]
    rightly, mistakenly = (
        2 * pinball(np.array(body["series"][0]["rows"][-1]["values"]), LEVELS, np.array(30)).mean()
        for body in (right, mistaken)
    )
    assert scored == pytest.approx(rightly) != mistakenly


def test_a_nowcast_of_another_kind_is_kept_but_neither_scored_nor_served_as_stale(service):
    service.create(target_lag=3)
    receipt = service.push(as_csv(PUSH, SCENARIO.settings()))
    of_counts, day = service.computed(), iso(DAYS[-1])
    service.delete(f"/pushes/{receipt['push']}")
    assert [model["standing"] for model in service.read("/models")["items"]] == [False]
    change(service, kind="fraction")
    shares = replace(SCENARIO, kind="fraction", days=20)
    service.push(as_csv(simulate(shares), shares.settings()))
    service.read("/nowcast", status=202)
    service.work()
    assert counts(service) == [(1, 0)]
    assert service.read("/nowcast", as_of=day, served=True) == of_counts
    assert "kind was count" in service.read("/nowcast", as_of=day, served=True, past=9, status=422)["detail"]


def test_the_settled_past_of_a_served_nowcast_gets_another_etag_when_it_changes(running):
    url = f"/nowcast?signal=cases&as_of={iso(DAYS[-1])}&version=1"
    before = [running.get(url + more) for more in ("", "&past=9")]
    running.push(canonical(f"01,all,{iso(DAYS[5])},{iso(DAYS[-1])},9000"), replace=True)
    again = [running.get(answer.url, headers={"If-None-Match": answer.headers["etag"]}) for answer in before]
    assert ([answer.status_code for answer in again], "9000" in again[1].text) == ([304, 200], True)
