"""Files that a hub's validator would pass. The hub here is made up."""

import io
import json
import random

import hubdata
import pandas as pd
import pyarrow.parquet
import pytest

import lagcast
from app.services.background import runner
from lagcast.core.errors import LagcastError
from lagcast.core.signal import Settings
from lagcast.formats.hubs import calendars, hub_tasks
from tests.harness import hubs
from tests.harness.data import canonical, csv_of, frame
from tests.harness.processes import run
from tests.harness.service import Service
from tests.lagcast.formats import test_submissions as whole
from tests.lagcast.formats.test_saved_files import mutated

pytestmark = pytest.mark.server
ROUND = "2024-03-16"
ROWS = [
    f"{place},{age},2024-03-{week:02},2024-03-{day},{day + week}.4"
    for place in ("06", "39", "XX")
    for age in ("0-64", "65+")
    for week in (2, 9)
    for day in (12, 13, 15)  # Tuesday, Wednesday and Friday
]


def either(*values):
    return {"required": None, "optional": list(values)}


def tasks(due=-3, outputs=(), **ids):
    task = {
        "task_ids": {
            "origin_date": either("2024-03-09", ROUND, "2024-03-23"),
            "disease": either("flu"),
            "target": either("admissions"),
            "horizon": either(-1, 0, 1),
            "location": either("06", "39", "US"),
            "age_group": either("0-64", "65+"),
            "target_end_date": either("2024-03-02", "2024-03-09", ROUND),
        }
        | ids,
        "output_type": {
            "quantile": {"output_type_id": {"required": [0.1, 0.5, 0.9]}, "value": {"type": "double", "minimum": 0}},
            "sample": {
                "output_type_id_params": {"type": "integer", "min_samples_per_task": 4, "max_samples_per_task": 4},
                "value": {"type": "integer"},
            },
            **dict(outputs),
        },
        "target_metadata": [{"target_id": "adm", "target_keys": {"target": "admissions"}, "time_unit": "week"}],
    }
    task["task_ids"] = {name: choice for name, choice in task["task_ids"].items() if choice}
    hub_round = {"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [task]}
    return json.dumps(
        {"rounds": [hub_round | {"submissions_due": {"relative_to": "origin_date", "start": -6, "end": due}}]}
    )


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with Service(f"sqlite:///{tmp_path_factory.mktemp('hub')}/lagcast.db") as service:
        service.create(cadence="week", kind="value", target_lag=21)
        service.push(canonical(*ROWS))
        for day in (12, 13, 15):
            service.computed(as_of=f"2024-03-{day}")
        yield service


def ask(service, rules=None, status=200, **options):
    service.delete("/signals/cases/hub")
    assert rules is None or service.put("/signals/cases/hub", content=rules).json()["targets"] == ["admissions"]
    asked = {"format": "hubverse", "round": ROUND, "ahead": 0} | options
    answer = service.read("/nowcast", status=status, **asked)
    return frame(answer) if status == 200 else answer["detail"]


def test_a_past_round_uses_only_what_was_out_by_its_due_date(stored):
    def newest(*rules, **options):
        return set(ask(stored, *rules, stratum="65+", horizons="-1", **options).value)

    assert (newest(), newest(due_days=0), newest(due_days=4)) == ({22.4}, {24.4}, {21.4})
    assert newest(tasks(due=-4)) == {21.4}
    assert "was due on 2024-03-13" in ask(stored, tasks(), 422, as_of="2024-03-15")


def test_without_tasks_it_refuses_what_every_hub_would(stored):
    assert "'0-64', '65+'" in ask(stored, status=422)
    assert "team" in ask(stored, status=422, team="a+b", stratum="65+")
    assert "stratum" not in ask(stored, stratum="65+")


def test_the_tasks_supply_columns_levels_horizons_locations_and_types(stored, tmp_path):
    rows = ask(
        stored,
        rules := tasks(outputs={"median": {"is_required": True, "output_type_id": {}, "value": {"type": "double"}}}),
        samples=4,
    )
    assert list(rows) == [*json.loads(rules)["rounds"][0]["model_tasks"][0]["task_ids"], *rows.columns[-3:]]
    assert [set(rows[name]) for name in ("disease", "horizon", "location")] == [{"flu"}, {-1}, {"06", "39"}]
    by_type = rows.groupby("output_type")
    assert by_type.size().to_dict() == {"median": 4, "quantile": 12, "sample": 16}
    assert by_type.value.max().to_dict() == {"median": 22.4, "quantile": 22.4, "sample": 22}
    content = stored.get(f"/nowcast?signal=cases&format=hubverse_parquet&round={ROUND}&ahead=0").content
    files = {"admin.json": '{"file_format": ["parquet"]}', "model-metadata-schema.json": "{}", "tasks.json": rules}
    (tmp_path / "hub-config").mkdir()
    for name, text in files.items():
        (tmp_path / "hub-config" / name).write_text(text)
    (tmp_path / "model-output").mkdir()
    expected = hubdata.connect_hub(tmp_path).schema
    assert {field.name: field.type for field in pyarrow.parquet.read_schema(io.BytesIO(content))} == {
        field.name: field.type for field in expected if field.name != "model_id"
    }


@pytest.mark.parametrize(
    ("rules", "options", "named"),
    [
        (tasks(), {"horizons": "-2"}, "takes the horizons [-1, 0, 1]"),
        (tasks(horizon={"required": [-1, 1]}), {}, "requires [-1, 1]"),
        (tasks(), {"quantiles": "0.5"}, "quantile levels"),
        (tasks(), {"samples": 5}, "5 samples"),
        (tasks(), {"target": "deaths"}, "'admissions'"),
        (tasks(), {"round": "2024-03-30"}, "no round"),
        (tasks(location={"required": ["US"]}), {}, "requires the location 'US'"),
        (tasks(age_group=None), {}, "no column for the strata"),
        (tasks(disease=either("flu", "rsv")), {}, "'disease' may be any"),
        (tasks(outputs={"pmf": {"is_required": True}}), {}, "'pmf'"),
    ],
    ids=range(10),
)
def test_what_this_hub_would_refuse_is_refused(stored, rules, options, named):
    assert named in ask(stored, rules, 422, **options)


def test_new_tasks_change_the_tag_and_python_writes_the_same_file(stored, tmp_path):
    tags = set()
    for rules in (tasks(location=either("06")), tasks()):
        rows = ask(stored, rules)
        tags.add(stored.get(f"/nowcast?signal=cases&format=hubverse&round={ROUND}&ahead=0").headers["etag"])
    settings = {"cadence": "week", "kind": "value", "target_lag": 21, "method": "uncorrected", "ahead": 0}
    with pytest.warns(lagcast.LagcastWarning, match="'XX/0-64'"):
        made = lagcast.submission(canonical(*ROWS).encode(), tasks=tasks().encode(), round=ROUND, **settings)
    assert (len(tags), made.save(tmp_path).name) == (2, f"{ROUND}-lagcast-nowcast.csv")
    pd.testing.assert_frame_equal(frame(made.save(tmp_path).read_text()), rows)


@pytest.mark.parametrize(
    ("due", "horizons", "days"), [(-3, (-1, 3), 21 + 3 + 6), (0, (0,), 6), (-3, (-2,), 0), (-3, (9,), 56), (0, (), 0)]
)
def test_a_hub_needs_its_last_horizon_from_the_oldest_vintage_of_the_week_that_it_is_due(due, horizons, days):
    hub = hub_tasks.read(tasks(due, horizon=either(*horizons)).encode())
    assert calendars.days_needed(hub, Settings(cadence="week")) == calendars.days_needed(hub, Settings()) == days


def test_a_hub_s_horizons_are_kept_ready_and_are_exported_unless_ahead_is_shorter(light_service):
    service, rules = light_service, tasks(target_end_date=None)
    service.create(cadence="week", kind="value", target_lag=21)
    service.push(canonical(*(row for row in ROWS if "03-15" not in row)))
    while not any(job["kind"] == "predict" and job["finished_at"] for job in service.read("/jobs")["items"]):
        assert runner.run_next(service.runtime, "cpu")
    service.put("/signals/cases/hub", content=rules)  # The nowcast is half made, with no forecast.
    service.work()

    def horizons(status=200, **options):
        answer = service.read("/nowcast", status=status, format="hubverse", round=ROUND, wait=0, **options)
        return set(frame(answer).horizon) if status == 200 else answer

    assert (horizons(ahead=0), horizons(ahead=9), horizons()) == ({-1}, {-1, 0}, {-1, 0, 1})
    assert "`ahead`" in horizons(422, horizons="1", ahead=0)["remedy"]
    horizons(202, ahead=17)
    service.delete("/signals/cases/hub")
    assert horizons(ahead=10, horizons="1", stratum="65+") == {1}


def test_the_service_and_the_command_write_the_same_whole_submission_which_hubdata_loads(light_service, tmp_path):
    rows = whole.history().query("location != '02' or report_date < '2024-11-15'").replace({"02": "Zürich"})
    people = "location,population\nUS,4000000\n01,1000000\n"
    light_service.create(cadence="week", methods=["ladder"])
    light_service.push(rows.to_csv(index=False))
    light_service.put("/signals/cases/hub", content=whole.NATIONAL)
    light_service.put("/signals/cases/places", content=people)
    asked = {"round": whole.ROUND, "target": "admissions", "outputs": "all", "changes": "0:1:3", "changes_per": 100_000}
    served = light_service.computed(format="hubverse", **asked)
    headers = light_service.get("/nowcast", params={"signal": "cases", "format": "hubverse", **asked}).headers
    assert "gone silent, so they were left out: 'Zürich'" in json.loads(headers["Lagcast-Warnings"])[0]
    assert hubs.faults(served.encode(), whole.NATIONAL) == []

    files = {"cases.csv": rows.to_csv(index=False), "people.csv": people, "hub-config/tasks.json": whole.NATIONAL}
    files |= {"hub-config/admin.json": '{"file_format": ["csv"]}', "hub-config/model-metadata-schema.json": "{}"}
    (tmp_path / "hub-config").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in asked.items()]
    flags += ["--cadence=week", "--method=ladder", f"--places={tmp_path}/people.csv"]
    out = tmp_path / "model-output" / "lagcast-nowcast"
    said = run("nowcast", tmp_path / "cases.csv", "--tasks", tmp_path / "hub-config/tasks.json", *flags, "--out", out)
    assert "--keep-silent keeps them" in said.stderr
    assert (out / f"{whole.ROUND}-lagcast-nowcast.csv").read_text() == served
    loaded = hubdata.connect_hub(tmp_path).to_table().to_pandas()
    assert loaded.groupby("output_type").horizon.unique().map(list).to_dict() == {
        "pmf": [0],
        "quantile": [-1, 0, 1, 2, 3],
        "sample": [-1, 0, 1, 2, 3],
    }


def test_the_service_adds_up_a_cumulative_target_as_python_does(light_service):
    daily = whole.history("2024-01-01", days=100, cadence="day", places=("01",))
    light_service.create(target_lag=28, methods=["ladder"])
    light_service.push(daily.to_csv(index=False))
    light_service.put("/signals/cases/hub", content=whole.OUTBREAK)
    made, *_ = whole.submitted(whole.OUTBREAK, daily, cadence="day", round="2024-04-09", target_lag=28)
    assert light_service.computed(format="hubverse", round="2024-04-09") == csv_of(made.table).decode()


def test_damaged_tasks_are_read_or_refused_and_never_crash():
    chance, outcomes = random.Random(0), set()
    for _ in range(500):
        try:
            outcomes.add(bool(hub_tasks.read(mutated(tasks(), chance)).terms(None, "", None)))
        except LagcastError:
            outcomes.add(False)
    assert outcomes == {True, False}
