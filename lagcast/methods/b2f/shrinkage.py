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
    """Each series' quantiles, moved toward its report by the weight that stacking gives the report."""
    predicted: dict[tuple[bytes, bytes], Floats] = {}
    summed, today = triangle.summed(window), (triangle.open, triangle.open_lags - triangle.settings.min_lag)
    reports = np.nan_to_num(to_log(summed.zero_filled, offset[:, None, None]))

    def shrunk(share: Floats | float, t: Ints, k: Ints) -> Floats:
        key = t.tobytes(), k.tobytes()
        if key not in predicted:
            predicted[key] = predict(t, k)
        return np.asarray(reports[:, t, k, None] + share * (predicted[key] - reports[:, t, k, None]))

    cells = None if triangle.settings.plain else Retrospective.of(triangle)
    if cells is None or not len(cells.t):
        return predict
    past = np.array([shrunk(share, cells.t, cells.k) for share in PRIOR.tolist()])
    targets, losses = to_log(summed.targets, offset[:, None]), []
    for candidate, share in enumerate(stacking.weight_grid(2)[:, 1]):
        # A date that is still open is judged by what each candidate itself makes of it now, so that none is favoured.
        outcomes = cells.outcomes(triangle, targets, shrunk(share, *today)[..., MEDIAN])
        losses.append(stacking.pinball_losses(past, LEVELS, outcomes)[candidate])
    evidence = stacking.Evidence(cells.t, cells.sampling_weight, np.zeros(len(cells.t), dtype=bool))
    shares = stacking.fit_weights(np.array(losses), evidence, PRIOR)[:, 1, None, None]
    return lambda t, k: shrunk(shares, t, k)
