import pyarrow as pa
import pytest

from lagcast.formats.writing.tables import csv_chunks


@pytest.mark.parametrize("other", [0.5, None, float("nan"), float("inf"), -3.0, 1e15])
def test_a_count_is_written_alike_whatever_else_its_column_holds(other):
    counts = [0.0, 12.0, 999_999_999.0]
    alone, mixed = (b"".join(csv_chunks([pa.table({"a": column})])).split() for column in (counts, [*counts, other]))
    assert alone[1:] == mixed[1:4] == [b"0", b"12", b"999999999"]
