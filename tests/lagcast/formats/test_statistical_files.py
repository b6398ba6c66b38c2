"""Files of SAS, Stata, SPSS and dBase, R's lists of releases, and the formats that are only named."""

import gzip
import io
import pickle
import random
import sqlite3
import struct
import tarfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

import lagcast
from lagcast.core.errors import InvalidInput, LagcastError, TooLarge
from lagcast.core.limits import Limits
from lagcast.formats.containers import readstat_process, statistical
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile
from tests.harness.data import canonical, dbase, messages_of, read, revisions, saved_by, saved_by_r, zipped

pytestmark = pytest.mark.filterwarnings("ignore:::shapefile", "ignore:Tag not implemented")  # of damaged files

TABLE = pd.DataFrame(
    {
        "location": ["K\xf6ln", "K\xf6ln", "06"],
        "onset": [date(2025, 3, 1), date(2025, 3, 2), date(2025, 3, 1)],
        "as_of": pd.Timestamp("2025-03-05 14:30"),
        "value": [19.0, 1234.0, 7.0],
    }
)
EXPECTED = [
    "06,all,2025-03-01,2025-03-05,7",
    "K\xf6ln,all,2025-03-01,2025-03-05,19",
    "K\xf6ln,all,2025-03-02,2025-03-05,1234",
]
FIELDS = [("LOCATION", "C", 8), ("ONSET", "D", 8), ("AS_OF", "D", 8), ("VALUE", "N", 6)]
RECORDS = [[place, f"{onset:%Y%m%d}", "20250305", f"{value:.0f}"] for place, onset, _, value in TABLE.values]


def by_pandas(version):
    table = TABLE.astype({"onset": "datetime64[s]", "location": "category"})
    table.to_stata(out := io.BytesIO(), version=version, write_index=False, convert_dates={"onset": "td"})
    return out.getvalue()


FILES = {
    "sav": lambda: saved_by("sav", TABLE),
    "zsav": lambda: saved_by("sav", TABLE, compress=True),
    "dta": lambda: saved_by("dta", TABLE),
    "dta 114 with labels": lambda: by_pandas(114),
    "xpt": lambda: gzip.compress(saved_by("xport", TABLE)),
    # TABLE, as `write_sas` of the R package haven saves it. No Python package writes this format.
    "sas7bdat": (Path(__file__).parent / "files" / "made-up.sas7bdat.gz").read_bytes,
    "dbf": lambda: dbase(FIELDS, RECORDS, "cp1252"),
    "dbf in UTF-8": lambda: dbase(FIELDS, RECORDS, "utf-8"),
    "dbf that names its code page": lambda: dbase(FIELDS, RECORDS, "cp850", language_driver=2),
}


@pytest.mark.parametrize("way", FILES)
def test_it_gives_the_table_s_history(way):
    assert revisions(FILES[way]()) == EXPECTED


def test_spss_s_portable_file_is_read():
    assert revisions(saved_by("por", TABLE[2:])) == EXPECTED[:1]


@pytest.mark.parametrize(
    ("program", "shown_as", "number", "cadence", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", 23801, "day", "2025-03-01"),
        ("dta", "%tm", 782, "month", "2025-03-01"),
        ("dta", "%tq", 260, "quarter", "2025-01-01"),
        ("dta", "%tw", 3388, "week", "2025-02-26"),
        ("dta", "%9.0g", 18322, "day", "2010-03-01"),
        ("xport", "MONYY7", 23801, "month", "2025-03-01"),
        ("xport", "BEST12", 1583020800, "day", "2010-03-01"),
        ("sav", "F12.0", 13960166400, "day", "2025-03-01"),
    ],
)
def test_a_number_is_the_date_that_its_own_program_means(program, shown_as, number, cadence, expected):
    content = saved_by(program, pd.DataFrame({"date": [number], "value": [3]}), variable_format={"date": shown_as})
    assert revisions(content, cadence=cadence, location="a", report_date="2025-04-05")[0][6:16] == expected


def test_codes_stand_for_their_labels_and_a_code_for_missing_is_no_count():
    table = TABLE.assign(location=[1, 1, 2], value=[0, 99, 7])
    labels = {"location": {1: "North", 2: "South"}, "value": {0: "none", 99: "missing"}}
    assert revisions(saved_by("dta", table, variable_value_labels=labels)) == [
        "North,all,2025-03-01,2025-03-05,0",
        "South,all,2025-03-01,2025-03-05,7",
    ]


def test_dbase_s_deleted_records_are_gone_and_a_bad_number_is_no_blank():
    content = dbase(FIELDS, RECORDS, "cp1252")
    assert revisions(content.replace(b" 06 ", b"*06 ")) == EXPECTED[1:]
    assert "'12x4' is not a number" in messages_of(content.replace(b"1234", b"12x4"))
    assert read(dbase(FIELDS, [[*RECORDS[2][:3], "1.234"]], "ascii")).push.rows.values.tolist() == [[1.234]]
    assert "damaged" in messages_of(content[:4] + struct.pack("<I", 2) + content[8:])
    assert "damaged" in messages_of(content[:48] + b"\x07" + content[49:])  # The first field is said to be narrower.


@pytest.mark.parametrize("way", ["sav", "dta", "xpt", "sas7bdat", "dbf"])
def test_a_file_that_is_cut_short_is_refused(way):
    content = FILES[way]()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    for cut in (80, 150):
        assert "cut short" in messages_of(content[:-cut])


def test_a_crash_of_the_parser_or_its_hanging_is_a_refusal(tmp_path, monkeypatch):
    monkeypatch.setattr(readstat_process, "__file__", str(program := tmp_path / "parser.py"))
    program.write_text("import ctypes; ctypes.string_at(0)")
    with pytest.raises(InvalidInput, match="SPSS file is damaged"):
        read(FILES["sav"]())
    program.write_text("import time; time.sleep(600)")
    monkeypatch.setattr(statistical, "SECONDS", 0.5)
    with pytest.raises(TooLarge, match="could not be read within"):
        HistoryFile(FILES["sav"](), ReadOptions(), Limits(rows=100))


@pytest.mark.parametrize("program", ["sav", "xport", "dbf"])
def test_the_limit_on_cells_holds_whether_or_not_a_file_counts_its_rows(program):
    table = pd.DataFrame({"a": np.ones(300), "b": 2.0})
    fields = [("A", "N", 1), ("B", "N", 1)]
    how = {"file_format_version": 5} if program == "xport" else {}
    content = dbase(fields, [["1", "2"]] * 300, "ascii") if program == "dbf" else saved_by(program, table, **how)
    with pytest.raises(TooLarge, match="more than 599 cells"):
        HistoryFile(content, ReadOptions(), Limits(rows=1198))
    assert len(HistoryFile(content, ReadOptions(), Limits(rows=1200)).grid) == 300


def test_damaged_tables_and_lists_are_read_or_refused_and_never_crash():
    chance, outcomes = random.Random(0), set()
    for content in [FILES["dbf"](), saved_by_r(RELEASES)] * 300:
        damaged = bytearray(content)
        for _ in range(chance.choice([1, 2, 5])):
            damaged[chance.randrange(len(damaged))] = chance.choice([0, 255, 13, 26, 42, chance.randrange(256)])
        try:
            outcomes.add(type(read(bytes(damaged), location="a").push.history()).__name__)
        except LagcastError:
            outcomes.add("refused")
    assert outcomes == {"History", "refused"}


def test_a_folder_s_statistical_files_count_only_where_it_has_no_others(tmp_path):
    (tmp_path / "cases.dbf").write_bytes(dbase(FIELDS, RECORDS, "utf-8"))
    assert len(lagcast.read(tmp_path).to_frame()) == 3
    (tmp_path / "cases.csv").write_text(canonical("a,all,2025-03-01,2025-03-05,1"))
    assert len(lagcast.read(tmp_path).to_frame()) == 1


def snapshot(days, **more):
    columns = {"date": [f"2025-03-0{day}" for day in days], "confirm": [float(day * len(days)) for day in days]} | more
    return pd.DataFrame(columns).astype(dict.fromkeys(["date", *more], object))


RELEASES = {"2025-03-05": snapshot([1, 2, 3]), "2025-03-06": snapshot([1, 3])}


def test_a_list_of_releases_is_dated_by_its_names_and_each_is_a_snapshot():
    for content in (saved_by_r(RELEASES), saved_by_r({"releases": RELEASES}, "rda")):
        assert revisions(content, location="a")[:4] == [
            "a,all,2025-03-01,2025-03-05,3",
            "a,all,2025-03-01,2025-03-06,2",
            "a,all,2025-03-02,2025-03-05,6",
            "a,all,2025-03-02,2025-03-06,",
        ]


def test_a_list_without_names_is_read_if_its_frames_date_themselves():
    dated = [snapshot([1], as_of="2025-03-05"), snapshot([1, 2], as_of="2025-03-06")]
    assert [row[-12:] for row in revisions(saved_by_r(dated), location="a")[:2]] == ["2025-03-05,1", "2025-03-06,2"]
    undated = saved_by_r(list(RELEASES.values()))
    assert "name each by the day on which it came out" in messages_of(undated, location="a")
    assert len(revisions(undated, location="a", sheet="2", report_date="2025-03-06")) == 2


def in_a_tar():
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"), io.BytesIO())
    return out.getvalue()


def as_feather():
    pyarrow.feather.write_feather(pa.table({"a": [1]}), out := io.BytesIO())
    return out.getvalue()


def in_sqlite():
    database = sqlite3.connect(":memory:")
    database.execute("create table a (b)")
    content = database.serialize()
    database.close()
    return content


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (in_a_tar, "a tar archive"),
        (as_feather, "Feather"),
        (in_sqlite, "SQLite"),
        (lambda: pickle.dumps(TABLE), "pickle"),
        (lambda: zipped({"mimetype": "", "content.xml": "", "META-INF/manifest.xml": ""}), "OpenDocument"),
        (lambda: zipped({"xl/workbook.bin": ""}), "xlsb"),
        (lambda: b"\x30" + FILES["dbf"]()[1:8] + b"\xa8\x01" + FILES["dbf"]()[10:], "FoxPro"),
        (lambda: random.Random(0).randbytes(3000), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(make, named):
    assert named in messages_of(make())
