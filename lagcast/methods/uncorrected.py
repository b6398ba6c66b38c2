"""The reported value at every level: the baseline that every correction must beat."""

import numpy as np

from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction


def memory(settings: Settings) -> int:
    return 0


def fit(triangle: Triangle, window: int) -> Model:
    return Model(triangle.series)


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    reported = np.nan_to_num(triangle.open_diagonal(triangle.summed(window).values))
    return Prediction(np.repeat(reported[:, :, None], len(LEVELS), axis=2))
