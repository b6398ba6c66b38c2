"""Where the network has not helped on the dates since its cut-off, the nowcast stays near the report."""

from collections.abc import Callable

import numpy as np

from lagcast.calibration import stacking
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.arrays import Floats, Ints
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import to_log

Predict = Callable[[Ints, Ints], Floats]
"""Any cells' (S, cells, LEVELS) on the log scale."""
PRIOR = np.array([0.0, 1.0])  # the report, and the network


def shrunk_to_report(predict: Predict, triangle: Triangle, window: int, offset: Floats) -> Predict:
    """Each series' quantiles, moved toward its report by the share that `auto` would give the report."""
    known: dict[tuple[bytes, bytes], Floats] = {}
    summed, today = triangle.summed(window), (triangle.open, triangle.open_lags - triangle.settings.min_lag)
    reports = np.nan_to_num(to_log(summed.zero_filled, offset[:, None, None]))

    def mixed(share: Floats | float, t: Ints, k: Ints) -> Floats:
        if (key := (t.tobytes(), k.tobytes())) not in known:
            known[key] = predict(t, k)
        return np.asarray(reports[:, t, k, None] + share * (known[key] - reports[:, t, k, None]))

    if triangle.settings.plain or not len((checks := Retrospective.of(triangle)).t):
        return predict
    past = np.array([mixed(share, checks.t, checks.k) for share in PRIOR.tolist()])
    targets = to_log(summed.targets, offset[:, None])
    # A date that is still open is judged by what each mixture itself makes of it now, so that none is favoured.
    loss = np.array(
        [
            stacking.pinball_losses(
                past, LEVELS, checks.outcomes(triangle, targets, mixed(share, *today)[..., MEDIAN])
            )[n]
            for n, share in enumerate(stacking.weight_grid(2)[:, 1])
        ]
    )
    evidence = stacking.Evidence(checks.t, checks.sampling_weight, np.zeros(len(checks.t), dtype=bool))
    shares = stacking.fit_weights(loss, evidence, PRIOR)[:, 1, None, None]
    return lambda t, k: mixed(shares, t, k)
