"""Data frames, as the bytes that the one reader takes, and tables as data frames."""

import pandas as pd
import pyarrow as pa

from lagcast.formats.writing.tables import parquet_chunks


def as_parquet(frame: pd.DataFrame | pa.Table) -> bytes:
    """An index counts as columns, unless it only numbers the rows."""
    if isinstance(frame, pd.DataFrame):
        is_numbering = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
        frame = frame if is_numbering else frame.reset_index(allow_duplicates=True)
        names = [str(name.date() if isinstance(name, pd.Timestamp) else name) for name in frame.columns]
        frame = pa.table([_column(frame.iloc[:, position]) for position in range(len(names))], names)
    return b"".join(parquet_chunks([frame]))


def _column(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):  # A week is named by its last day.
        values = values.dt.end_time.dt.normalize()
    elif isinstance(values.dtype, pd.DatetimeTZDtype):  # Its own clock says which day it was.
        values = values.dt.tz_localize(None)
    elif pd.api.types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds() / 86_400
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed types, which the reader sorts out as it would in a CSV file.
        return pa.array(values.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def as_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True)
