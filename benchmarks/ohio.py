"""The forest paper's experiment on Ohio's cases by onset: `python -m benchmarks.ohio FOLDER`.

As in the paper, and unlike the served method, each date's stable value is its largest ever.
"""

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score

from benchmarks import real_data
from lagcast.core.arrays import Floats
from lagcast.methods.forest import COVARIATES, covariates
from lagcast.numerics.trees import grow


def rows(table: pd.DataFrame, first: str, last: str) -> tuple[Floats, Floats]:
    """Covariates and missing shares of the onset dates in a range, on each day with a vintage."""
    standing = table.pivot_table("value", "report_date", "reference_date").ffill()
    cells = standing.loc[:, first:last].melt(ignore_index=False).dropna().reset_index()
    share = 1 - cells["value"] / cells.groupby("reference_date")["value"].transform("max")
    report, reference = (
        cells[name].to_numpy("datetime64[D]").astype(np.int64) for name in ("report_date", "reference_date")
    )
    kept = (share >= 0.05).to_numpy()
    return covariates(report - reference, report, cells["value"].to_numpy())[kept], share.to_numpy()[kept]


def main() -> None:
    [file] = real_data.find("ohio-cases.csv.gz")
    table = pd.read_csv(file)
    train, test = rows(table, "2020-10-01", "2020-11-15"), rows(table, "2020-11-16", "2020-12-15")
    forest, importances = grow(*train, responses=train[1], n_estimators=500)
    for name, (x, share) in (("train", train), ("test", test)):
        print(f"{name:5} R2 {r2_score(share, forest.sample(x).mean(axis=1)):.3f} on {len(x)} rows")
    print(", ".join(f"{COVARIATES[j]} {importances[j]:.3f}" for j in np.argsort(-importances)))


if __name__ == "__main__":
    main()
