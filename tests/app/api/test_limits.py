"""Each limit at its default, against a real server whose memory is capped."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import tracemalloc
import zipfile
from datetime import date, timedelta
from importlib import import_module
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from lagcast.core.errors import TooLarge
from lagcast.core.limits import Limits
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile
from tests.harness.data import HEADER, canonical, dbase, saved_by, workbook, zipped
from tests.harness.processes import Installation
from tests.harness.service import Service

pytestmark = pytest.mark.xdist_group("limits")
ROOM = 2**30  # bytes that the server may take beyond what it starts with
PATIENCE = 60  # seconds. This is a cap and not a measure: most answers take well under one.
MB = 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Installation(tmp_path_factory.mktemp("capped"), methods="uncorrected", workers=1) as installation:
        server = installation.serve()
        installation.client.put("/signals/cases", json={})
        installation.client.post(
            "/ingest?signal=cases&dry_run=true", content=canonical("a,all,2024-01-01,2024-01-01,1")
        )
        if sys.platform == "linux":
            import resource

            used = 1024 * int(Path(f"/proc/{server.pid}/status").read_text().partition("VmData:")[2].split()[0])
            resource.prlimit(server.pid, resource.RLIMIT_DATA, (used + ROOM, used + ROOM))
        yield installation.client


def zipped_sheet(megabytes):
    out = io.BytesIO(workbook(("a", [["date", "value"]])))
    with (
        zipfile.ZipFile(out, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/big.xml", "w") as member,
    ):
        for _ in range(megabytes):
            member.write(b" " * MB)
    return out.getvalue()


def parquet(column):
    pyarrow.parquet.write_table(pa.table({"location": column}), out := io.BytesIO(), store_schema=False)
    return out.getvalue()


def sparse_cases():
    days = [date(1960, 1, 1) + timedelta(3000 * n) for n in range(8)]
    return canonical(*(f"{place},all,{days[place % 8]},2024-01-01,1" for place in range(5000)))


def r_file(*numbers):
    return b"X\n" + struct.pack(f">{3 + len(numbers)}i", 2, 262_912, 131_840, *numbers)


def uncounted_rows(count):
    """A transport file of version 5 does not say how many rows it has."""
    return saved_by("xport", pd.DataFrame({"value": [0.0] * 10}), file_format_version=5) + bytes(8 * count)


def counted_as(content, at, rows):
    return content[:at] + struct.pack("<i", rows) + content[at + 4 :]


def many_records(count):
    return counted_as(dbase([("VALUE", "N", 1)], [], "ascii"), 4, count)[:-1] + b" 1" * count + b"\x1a"


def one_text_in_every_row():
    """Stata keeps a long text once, and each row points to it."""
    table = pd.DataFrame({"note": ["x" * 2**20] * 1200}, dtype=object)
    table.to_stata(out := io.BytesIO(), version=118, write_index=False, convert_strl=["note"])
    return out.getvalue()


def one_label_on_every_row():
    table = pd.DataFrame({"location": pd.Categorical.from_codes([0] * 40_000, ["x" * 30_000])})
    table.to_stata(out := io.BytesIO(), version=118, write_index=False)
    return out.getvalue()


PAST = {
    "bombs in a zip": (
        lambda: zipped(dict.fromkeys(["a.gz", "b.gz", "c.gz"], gzip.compress(b"0" * 16 * MB) * 30)),
        413,
        "unpacks to more than 1024 MB",
    ),
    "zip in a zip": (lambda: zipped({"a.csv": zipped({"b.csv": "0"})}), 422, "holds another"),
    "zip in gzip": (lambda: gzip.compress(zipped({"a.csv": "0"})), 422, "packed twice"),
    "zip members": (lambda: zipped(dict.fromkeys(map("{}.csv".format, range(20_001)), "")), 413, "20,000 files"),
    "R lengths": (lambda: r_file(14, 2**31 - 1), 422, "no data frame"),
    "R list lengths": (lambda: r_file(19, 2**31 - 1), 422, "damaged"),
    "R nesting": (lambda: r_file(*[19, 1] * 100_000), 422, "damaged"),
    "SAS cells": (lambda: gzip.compress(uncounted_rows(11_000_000), 1), 413, "10,000,000 cells"),
    "Stata's long texts": (one_text_in_every_row, 413, "unpacks to more than 1024 MB"),
    "Stata's labels": (one_label_on_every_row, 413, "unpacks to more than 1024 MB"),
    "dBase cells": (lambda: gzip.compress(many_records(11_000_000), 1), 413, "10,000,000 cells"),
    "dBase lengths": (lambda: counted_as(many_records(1), 4, 2**31 - 1), 422, "damaged"),
    "R lists": (lambda: r_file(19, 10_001, *[19, 0] * 10_001), 413, "10,000 objects"),
    "gzip bomb": (lambda: gzip.compress(b"0" * 16 * MB) * 2000, 413, "unpacks to more than 1024 MB"),
    "xlsx bomb": (lambda: zipped_sheet(300), 413, "unpacks to more than"),
    "Parquet bomb": (
        lambda: parquet(pa.DictionaryArray.from_arrays([0] * 10**5, ["x" * 2**15])),
        413,
        "unpacks to more than",
    ),
    "rows": (lambda: gzip.compress(HEADER.encode() + b"\n" * 21_000_000), 413, "20,000,000 rows"),
    "Parquet rows": (lambda: parquet(pa.nulls(21_000_000, pa.int8())), 413, "20,000,000 rows"),
    "cells": (
        lambda: gzip.compress(b"date,value" + b"," * 8000 + b"\n") + gzip.compress((b"," * 8001 + b"\n") * 1000) * 20,
        413,
        "cells",
    ),
    "columns": (lambda: "," * 20_000, 413, "10,000 columns"),
    "one long line": (lambda: gzip.compress(b"x" * 16 * MB) * 20, 422, "No table was found"),
    "JSON nesting": (lambda: "[" * 100_000, 422, "nested more than 20"),
    "JSON values": (lambda: gzip.compress(b"[" + b"{}," * 20_000_000 + b"{}]", 1), 413, "cells"),
    "JSON keys": (
        lambda: pd.Series([{f"k{n % 9000}": 1} for n in range(90_000)]).to_json(orient="values"),
        413,
        "cells",
    ),
    "series": (lambda: canonical(*(f"{n},all,2024-01-01,2024-01-01,1" for n in range(20_001))), 413, "20,000"),
    "a mistyped year": (
        lambda: canonical(*(f"a,all,{year}-01-01,2024-01-01,1" for year in (2023, 2024, 1924))),
        422,
        "Line 4",
    ),
    "implied zeros": (sparse_cases, 413, "20,000,000 rows"),
}


@pytest.mark.parametrize("limit", PAST)
def test_a_file_past_a_limit_is_refused_and_the_server_lives(capped, limit):
    make, status, named = PAST[limit]
    answer = capped.post("/ingest?signal=cases&form=increments", content=make(), timeout=PATIENCE)
    assert (answer.status_code, named in answer.json()["detail"]) == (status, True), answer.text
    assert capped.get("/signals/cases").json()["vintages"] == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: bz2.compress(bytes(4 * MB)) * 1000,
        lambda: lzma.compress(bytes(64 * MB), preset=0),
        lambda: r_file(16, 400_000) + struct.pack(">ii", 9, 0) * 400_000,
    ],
    ids=["bzip2", "xz", "R's texts"],
)
def test_the_slower_readers_stop_at_a_lowered_limit_and_hold_little(make):
    content = make()
    import_module("lagcast.formats.containers.r_data")  # An import is slow when it is traced.
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge):
            HistoryFile(content, ReadOptions(), Limits(expanded_mb=8, rows=100_000))
        assert tracemalloc.get_traced_memory()[1] < 40 * MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "headers", [{}, {"Content-Length": str(257 * MB)}, {"Content-Type": "multipart/form-data; boundary=b"}]
)
def test_a_body_past_the_limit_is_refused_however_it_is_sent(capped, headers):
    start = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'.ljust(MB)
    answer = capped.post(
        "/ingest?signal=cases", content=iter([start] + [b"0" * MB] * 256), headers=headers, timeout=PATIENCE
    )
    assert (answer.status_code, "LAGCAST_MAX_BODY_MB" in answer.text) == (413, True)


def test_settings_and_waits_have_limits_too(capped):
    json = {"Content-Type": "application/json"}
    assert capped.put("/signals/cases", content=b" " * 5 * MB, headers=json).status_code == 413
    assert capped.put("/signals/cases", content=b"[" * 60_000, headers=json).status_code == 400
    assert capped.put("/signals/cases", json={"target_lag": 36_500}).status_code == 422
    assert capped.get("/nowcast?signal=cases&wait=601").status_code == 422


def test_a_report_date_far_ahead_builds_no_vast_triangle(capped):
    capped.put("/signals/typo", json={})
    content = canonical("a,all,2024-01-01,2024-01-02,1", "a,all,2024-01-01,2924-01-02,2")
    assert capped.post("/ingest?signal=typo", content=content).status_code == 200
    for route in ("nowcast?wait=60&", "diagnostics?"):
        assert capped.get(f"/{route}signal=typo&as_of=2999-01-01", timeout=2 * PATIENCE).json()["as_of"] == "2924-01-02"


def test_too_many_pending_jobs_turn_requests_away_but_never_a_push(sqlite_url):
    with Service(sqlite_url, max_pending_jobs=2, max_series=2) as service:
        service.create()
        service.push(canonical(*(f"a,all,2024-01-01,2024-01-0{day},{day}" for day in range(1, 6))))
        refusal = service.post("/replay?signal=cases&start=2024-01-01")
        assert (refusal.status_code, refusal.headers["retry-after"], len(service.read("/jobs")["items"])) == (
            429,
            "5",
            1,
        )
        service.read("/nowcast", as_of="2024-01-02", status=202)
        service.read("/nowcast", as_of="2024-01-03", status=429)
        service.push(canonical("b,all,2024-01-01,2024-01-06,1"))
        assert "3 series" in service.push(canonical("c,all,2024-01-01,2024-01-06,1"), status=413)["detail"]
        service.work()
        service.read("/nowcast", as_of="2024-01-03", status=202)
