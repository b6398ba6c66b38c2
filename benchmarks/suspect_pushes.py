"""How often ordinary pushes draw a warning: `python -m benchmarks.suspect_pushes FOLDER`.

Each canonical table in the folder is pushed one vintage at a time, as it was published.
"""

import re
import tempfile
from collections import Counter

import pandas as pd

from app.services import signals
from app.services.ingestion import ingest
from app.services.operations.config import Config
from app.services.runtime import Runtime
from benchmarks import real_data
from lagcast.core.signal import Settings
from lagcast.formats.options import ReadOptions


def settings_of(rows: pd.DataFrame) -> Settings | None:
    """None for a cadence that Lagcast does not have."""
    spacing = pd.to_datetime(rows["reference_date"].drop_duplicates().sort_values()).diff().min().days
    is_count = "value" in rows and (rows["value"].dropna() % 1 == 0).all() and (rows["value"] < 0).mean() < 0.01
    kind = "fraction" if "numerator" in rows else "count" if is_count else "value"
    cadence = {1: "day", 7: "week", 28: "month", 90: "quarter"}.get(spacing)
    return Settings.checked(kind=kind, cadence=cadence, target_lag=365, methods=["uncorrected"]) if cadence else None


def main() -> None:
    pushes = warned = 0
    for path in real_data.every("*.csv.gz"):
        table = pd.read_csv(path, dtype={"location": str, "stratum": str})
        if "report_date" not in table:
            continue
        for signal, rows in table.groupby("signal") if "signal" in table else [("", table)]:
            if (settings := settings_of(rows)) is None:
                continue
            with tempfile.TemporaryDirectory() as folder:
                runtime = Runtime(Config(database_url=f"sqlite:///{folder}/lagcast.db"))
                runtime.database.migrate()
                signals.put(runtime, "trial", settings)
                vintages = (vintage.to_csv(index=False).encode() for _, vintage in rows.groupby("report_date"))
                found = [
                    ingest.receive(runtime, "trial", one, ReadOptions(), False, False).warnings for one in vintages
                ]
                runtime.database.close()
            kinds = Counter(re.sub(r"[-\d,/]{2,}|\d", "N", text)[:48] for some in found for text in some)
            pushes, warned = pushes + len(found), warned + sum(map(bool, found))
            print(f"{path.name} {signal}: {sum(map(bool, found))} of {len(found)} {dict(kinds) or ''}", flush=True)
    print(f"{warned} of {pushes:,} pushes drew a warning: {warned / pushes:.2%}")


if __name__ == "__main__":
    main()
