"""Fills a database with simulated data, and notes its answers, for the test of upgrades.

Run it in a checkout of a release, with the path of the file to write: `PYTHONPATH=. python record.py COMMIT.zip`.
"""

import json
import sys
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

from app.evaluation.simulated_hub import Forecaster, model_output
from app.evaluation.simulator import Scenario, simulate

from tests.harness.data import as_csv, canonical, csv_of
from tests.harness.service import Service


def totals(report, **places):
    """Each place's values from January 1st on. `...` is no row, and None a blank."""
    rows = ((place, t, value) for place, values in places.items() for t, value in enumerate(values, 1))
    cells = (f"{place},all,2024-01-0{t},2024-01-{report},{value or ''}" for place, t, value in rows if value is not ...)
    return canonical(*cells)


def fill(service):
    scenario = Scenario(series=2, days=140, cadence="week", max_lag=25, skipped=0)
    push = simulate(scenario)
    service.create("weekly", cadence="week", target_lag=14, methods=["auto", "quantile"])
    for keep in (push.rows.report < push.vintages[-1], push.rows.report == push.vintages[-1]):
        service.push(as_csv(push, scenario.settings(), keep), "weekly")
        service.work()
    service.post("/replay", params={"signal": "weekly", "start": "2024-04-20"})
    service.post("/forecasts?signal=weekly", content=csv_of(model_output(push.history(), {"a": Forecaster()}, 2)))
    service.work()

    shares = Scenario(series=1, days=8, kind="fraction", max_lag=4)
    service.create("fraction", kind="fraction", target_lag=3)
    service.push(as_csv(simulate(shares), shares.settings()), "fraction")

    service.create("cases", target_lag=3)
    header = "location,onset_date,report_date\n"
    service.push(header + "a,2024-01-01,2024-01-04\na,2024-01-03,2024-01-04\n", "cases", form="line_list")
    service.push(header + "a,2024-01-01,2024-01-06\na,2024-01-01,2024-01-06\n", "cases", form="line_list")

    service.create("corrected", target_lag=3)
    service.push(totals(10, a=[5, 5]), "corrected")
    service.push(totals(11, a=[5, None]), "corrected")
    service.push(totals(10, a=[4]), "corrected", replace=True)

    service.create("parts", target_lag=3)
    service.push(totals(10, a=[5, 5, 5]), "parts")
    service.push(totals(11, a=[6]), "parts", snapshot=True)
    service.push(totals(11, a=[..., ..., 6]), "parts", snapshot=True)

    service.create("lost-by-snapshot", target_lag=3)
    service.push(totals(10, a=[1, 9, 1], b=[2, 2, 2]), "lost-by-snapshot", snapshot=True)
    service.push(totals(11, a=[1, ..., 1], b=[2, 2, 2]), "lost-by-snapshot", snapshot=True)
    service.push(totals(12, a=[3, ..., 3]), "lost-by-snapshot")

    service.create("lost-blank", target_lag=3)
    for report, values in ((10, [1, 9, 1]), (11, [..., None]), (12, [2, 9, 2])):
        service.push(totals(report, a=values), "lost-blank")
    service.create("empty")
    service.work()


def cases(*rows):
    """(place, onset, report), in January."""
    return "location,onset_date,report_date\n" + "".join(f"{p},2024-01-{t:02},2024-01-{r:02}\n" for p, t, r in rows)


def fill_the_log(service):
    """What version 0.2 added, and the states that its faults left."""

    def undo(receipt):
        service.delete(f"/pushes/{receipt['push']}").raise_for_status()

    def change(name, **settings):
        service.patch(f"/signals/{name}", json=settings).raise_for_status()
        service.work()

    def whole_history(name, scenario):
        receipt = service.push(as_csv(simulate(scenario), scenario.settings()), name)
        service.work()
        return receipt

    from lagcast.evaluation import simulated_places

    short = Scenario(series=2, days=12, max_lag=4, skipped=0)
    service.create("mapped", target_lag=3, methods=["ladder"], generation_time="3.2,1.3")
    service.put("/signals/mapped/places", content=simulated_places.geojson(simulate(short))).raise_for_status()
    whole_history("mapped", short)

    service.create("exports", target_lag=3)
    rows = [("a", 1, 2), ("b", 1, 3), ("a", 2, 4), ("b", 4, 5), ("a", 4, 6)]
    service.push(cases(*rows[:3]), "exports", form="line_list", snapshot=True, remember=True)
    service.push(cases(*rows[1:4]), "exports")
    undo(service.push(cases(*rows), "exports"))
    service.delete("/history?signal=exports&report_date=2024-01-03").raise_for_status()

    service.create("phantom", target_lag=3)
    service.push(cases(("b", 1, 8)), "phantom", form="line_list")
    service.push(cases(("a", 1, 6), ("a", 1, 8), ("b", 1, 8), ("a", 1, 11)), "phantom", form="line_list", snapshot=True)
    undo(service.push(cases(("a", 1, 2)), "phantom", form="line_list"))

    service.create("put-back", target_lag=3, methods=["ladder"], retrain_days=2)
    whole_history("put-back", short)
    change("put-back", retrain_days=365)
    change("put-back", retrain_days=2)

    service.create("once-a-count", target_lag=3)
    undo(whole_history("once-a-count", short))
    change("once-a-count", kind="fraction")
    whole_history("once-a-count", replace(short, kind="fraction", days=20))

    service.create("once-a-fraction", kind="fraction", target_lag=3)
    lines = (f"a,2024-01-0{t},2024-01-10,1,1\n" for t in (1, 2, 3))
    undo(service.push("location,date,report_date,numerator,denominator\n" + "".join(lines), "once-a-fraction"))
    change("once-a-fraction", kind="count")
    service.push(totals(10, a=[1, 1, 1]), "once-a-fraction")

    service.create("deleted")
    service.push(totals(10, a=[1]), "deleted")
    service.delete("/signals/deleted?confirm=deleted").raise_for_status()
    service.work()


def has_a_log(service):
    return service.get("/pushes").is_success


def answers(service):
    urls = [
        "/history?signal=corrected&replaced=true",
        "/leaderboard?signal=weekly",
        "/refined?signal=weekly&format=csv",
    ]
    urls += [
        "/nowcast?signal=weekly&method=quantile",
        "/nowcast?signal=weekly&as_of=2024-05-02",
        "/scores?signal=weekly",
    ]
    if has_a_log(service):
        urls += ["/pushes", "/models", "/signals/mapped/places?format=geojson", "/trend?signal=mapped"]
        urls += [f"/nowcast?signal=put-back&version={number}" for number in (1, 2)]
        urls += ["/nowcast?signal=once-a-count&served=true&as_of=2024-01-12"]
    for name in (one["name"] for one in service.get("/signals").json()["items"]):
        urls += [
            f"/signals/{name}",
            f"/history?signal={name}&format=csv",
            *[f"/nowcast?signal={name}"] * (name != "empty"),
        ]
    return {url: service.get(url).raise_for_status().text for url in urls}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(sys.argv[1], "w", zipfile.ZIP_LZMA) as archive:
        with Service(f"sqlite:///{folder}/lagcast.db") as service:
            fill(service)
            if has_a_log(service):
                fill_the_log(service)
            archive.writestr("answers.json", json.dumps(answers(service)))
        archive.write(Path(folder) / "lagcast.db", "lagcast.db")
