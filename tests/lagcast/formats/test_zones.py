"""Times with a zone, on a system that has no file of that name."""

import io
import zoneinfo
from importlib.resources import files

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.parser import RObjectType
from rdata.unparser import unparse_data

from lagcast.core.errors import InvalidInput
from lagcast.formats.cells import zones
from tests.harness.data import revisions

INSTANTS = np.array(["2025-01-02T04:30", "2025-07-02T04:30"], "datetime64[s]")  # 23:30, and 00:30 in summer time
EXPECTED = ["06,all,2025-01-01,2025-08-01,5", "06,all,2025-07-02,2025-08-01,5"]
OTHERS = {"location": ["06"] * 2, "report_date": ["2025-08-01"] * 2, "value": [5.0] * 2}


@pytest.fixture(autouse=True)
def bare_system(tmp_path):
    """Python finds no zone but tzdata's and `Only/Here`. That is US/Eastern, by a name that Arrow cannot know."""
    (tmp_path / "Only").mkdir()
    (tmp_path / "Only" / "Here").write_bytes((files("tzdata") / "zoneinfo" / "US" / "Eastern").read_bytes())
    zoneinfo.reset_tzpath([tmp_path])
    zoneinfo.ZoneInfo.clear_cache(only_keys=["US/Eastern"])
    yield
    zoneinfo.reset_tzpath()


def parquet(zone):
    dates = pa.array(INSTANTS).cast(pa.timestamp("us", zone))
    pq.write_table(pa.table({"reference_date": dates, **OTHERS}), out := io.BytesIO())
    return out.getvalue()


def rds(zone):
    frame = pd.DataFrame({"reference_date": INSTANTS.astype(float), **OTHERS})
    data = convert_python_to_r_data(frame.astype({"location": object, "report_date": object}))
    attributes = {"class": np.array(["POSIXct", "POSIXt"]), "tzone": np.array([zone])}
    pairs = [(build_r_object(RObjectType.SYM, value=r(name).value[0]), r(value)) for name, value in attributes.items()]
    column = data.object.value[0]
    data.object.value[0] = build_r_object(RObjectType.REAL, value=column.value, attributes=build_r_list(pairs))
    return unparse_data(data)


def r(value):
    return rdata.conversion.convert_python_to_r_object(value)


@pytest.mark.parametrize("save", [parquet, rds])
@pytest.mark.parametrize("zone", ["US/Eastern", "Only/Here"])
def test_a_time_is_dated_by_its_own_zone(save, zone):
    assert revisions(save(zone)) == EXPECTED


@pytest.mark.parametrize("save", [parquet, rds])
@pytest.mark.parametrize("zone", ["Mars/Olympus", "../Here", "US", "+99:99"])
def test_an_unknown_zone_is_named(save, zone):
    with pytest.raises(InvalidInput, match=r"time zone '.+' is not known"):
        revisions(save(zone))


@pytest.mark.parametrize(
    ("zone", "texts"),
    [
        ("US/Eastern", ["2025-11-02 01:30:00-0400", "2025-11-02 01:30:00-0500"]),
        ("-03:30", ["2025-11-02 02:00:00-0330", "2025-11-02 03:00:00-0330"]),
        ("UTC", ["2025-11-02 05:30:00+0000", "2025-11-02 06:30:00+0000"]),
    ],
)
def test_a_time_keeps_the_offset_that_orders_the_versions_of_a_day(zone, texts):
    instants = pa.array(np.array(["2025-11-02T05:30", "2025-11-02T06:30", "NaT"], "datetime64[s]"))
    assert zones.as_text(instants.cast(pa.timestamp("s", zone))).to_pylist() == [*texts, None]
