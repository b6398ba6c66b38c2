"""A history in several files, and in any shape, container and spelling."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lagcast
from lagcast.core.errors import Conflict, InvalidInput
from tests.harness.data import canonical, saved_by_r, workbook, zipped
from tests.harness.processes import run

pytestmark = pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
SIMULATED = lagcast.simulate(series=2, days=9, start="2024-03-14", max_lag=8, size=40, mean_delay=1.5, skipped=0)
STANDING = pd.concat([SIMULATED.to_frame(as_of=day).assign(report_date=day) for day in SIMULATED.report_dates])
STANDING = STANDING.drop(columns="stratum").astype({"value": int, "report_date": "datetime64[s]"})
STANDING = STANDING.sort_values(["location", "reference_date", "report_date"], ignore_index=True)
STANDING["value"] = STANDING.groupby(["location", "reference_date"]).value.cummax()  # Cases cannot be taken back.
TRUE = lagcast.read(STANDING)
ADDED = STANDING.assign(value=STANDING.groupby(["location", "reference_date"]).value.diff().fillna(STANDING.value))
ADDED = ADDED.astype({"value": int})
DELAY = (ADDED.report_date - ADDED.reference_date).dt.days


def wide(long, columns):
    return (
        long.pivot(index=["location", "reference_date"], columns=columns, values="value").astype("Int64").reset_index()
    )


SHAPES = {
    "totals": (STANDING, {}),
    "hub": (STANDING.set_axis(["location", "target_end_date", "as_of", "observation"], axis=1), {}),
    "Epidata V5": (STANDING.set_axis(["geo_value", "reference_time", "report_time", "value"], axis=1), {}),
    "increments": (ADDED, {"form": "increments"}),
    "delays": (ADDED.drop(columns="report_date").assign(delay=DELAY), {"form": "increments"}),
    "delay columns": (wide(ADDED.assign(delay=DELAY.map("value_{}d".format)), "delay"), {}),
    "a column a vintage": (wide(STANDING, "report_date"), {}),
    "named vintages": (wide(STANDING.assign(name=STANDING.report_date.dt.strftime("CASES_%Y%m%d")), "name"), {}),
    "cases": (ADDED.loc[ADDED.index.repeat(ADDED.value)].drop(columns="value"), {"form": "line_list"}),
}
SPELLINGS = ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d%b%Y", "%Y %b %d 12:00:00 AM", "%B %d, %Y"]
CONTAINERS = {
    "csv": lambda table: table.to_csv(index=False).encode(),
    "semicolons in UTF-16": lambda table: table.to_csv(index=False, sep=";").encode("utf-16"),
    "write.table": lambda table: table.set_axis(np.arange(len(table)) + 1).to_csv(sep="\t", index_label=False).encode(),
    "json": lambda table: table.to_json(orient="records").encode(),
    "json lines": lambda table: table.to_json(orient="records", lines=True).encode(),
    "parquet": lambda table: table.to_parquet(),
    "xlsx": lambda table: workbook(
        ("a", [list(table), *table.astype(object).where(table.notna(), None).values.tolist()])
    ),
    "rds": lambda table: saved_by_r(table.astype(dict.fromkeys(table.select_dtypes("number"), float))),
}
PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress, lambda content: zipped({"a.csv": content})]


def spelled(table, pattern):
    table = table.rename(columns=lambda name: name.strftime(pattern) if isinstance(name, pd.Timestamp) else name)
    texts = {name: table[name].dt.strftime(pattern) for name in table.select_dtypes("datetime")}
    table = table.assign(**texts).reset_index(drop=True).rename_axis(columns=None)
    return table.astype(dict.fromkeys([*texts, table.columns[0]], object))


def check(history):
    for day in TRUE.report_dates:
        frames = history.to_frame(as_of=day), TRUE.to_frame(as_of=day)
        ours, true = (frame.drop(columns="report_date").query("value > 0") for frame in frames)
        pd.testing.assert_frame_equal(ours.reset_index(drop=True), true.reset_index(drop=True))


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=12)
@given(st.sampled_from(list(CONTAINERS)), st.sampled_from(SPELLINGS), st.sampled_from(PACKINGS))
def test_any_shape_container_and_spelling_gives_the_same_history(shape, container, spelling, packed):
    table, options = SHAPES[shape]
    check(lagcast.read(packed(CONTAINERS[container](spelled(table, spelling))), **options))


def releases(name):
    by_day = STANDING.groupby("report_date")
    return {
        name.format(f"{day:%Y-%m-%d}"): rows.drop(columns="report_date").to_csv(index=False) for day, rows in by_day
    }


@pytest.mark.parametrize("name", ["cases_{}.csv", "as_of={}/part-0.csv", "{}/cases.csv"])
def test_a_folder_a_zip_and_a_list_of_releases_give_it_too(tmp_path, name):
    for path, content in releases(name).items():
        (file := tmp_path / "all" / path).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content)
    (tmp_path / "all.zip").write_bytes(zipped(releases(name) | {"README.txt": "Simulated"}))
    check(lagcast.read(tmp_path / "all"))
    check(lagcast.read(tmp_path / "all.zip"))
    check(lagcast.read(sorted((tmp_path / "all").iterdir(), reverse=True)))


def test_a_fault_names_its_file_and_files_that_disagree_are_refused(tmp_path):
    for name, value in (("a.csv", 1), ("b.csv", 2)):
        (tmp_path / name).write_text(canonical(f"x,all,2024-01-01,2024-01-02,{value}"))
    with pytest.raises(Conflict, match=r"\.csv contradicts another file"):
        lagcast.read(tmp_path)
    (tmp_path / "b.csv").write_text(canonical("x,all,2024-01-01,2024-01-03,many"))
    with pytest.raises(InvalidInput, match=r"b\.csv: Line 2"):
        lagcast.read(tmp_path)


def test_the_commands_and_the_service_take_a_zip_alike(embedded, tmp_path):
    (file := tmp_path / "all.zip").write_bytes(zipped(releases("as_of={}/part-0.csv")))
    embedded.serve(methods="uncorrected")
    with lagcast.Client(embedded.url) as client:
        client.set_signal("cases")
        assert len(client.push_all("cases", file)) == len(TRUE.report_dates)
        check(client.history("cases"))
    served = embedded.client.get("/nowcast?signal=cases&format=csv&wait=60").text
    assert run("nowcast", file, "--method", "uncorrected").stdout == served
