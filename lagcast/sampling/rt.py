"""The reproduction number on each sample path, so that it carries the nowcast's uncertainty."""

import numpy as np

from lagcast.core.arrays import Floats, divide, rolling_sum
from lagcast.core.signal import GenerationTime

PRIOR_SHAPE, PRIOR_SCALE = 1, 5  # Cori and others' gamma prior, with a mean and a standard deviation of 5
MAX_RT = 20  # above that of measles
MIN_PERIODS_PER_GENERATION = 1.5  # on average. With fewer, many infections have their source in the same period.


def suits_renewal(generation: GenerationTime, step: float) -> bool:
    return step == 1 or generation.mean >= MIN_PERIODS_PER_GENERATION * step


def generation_weights(generation: GenerationTime, step: float) -> Floats:
    """The chance that a generation takes 1, 2, ... periods, from a gamma distribution up to its 99.5% quantile.

    An infection falls anywhere within its period, so each delay is shared between the two nearest whole numbers.
    """
    from scipy.special import gammainc, gammaincinv  # Every command would pay for it at the top.

    shape, scale = (generation.mean / generation.sd) ** 2, generation.sd**2 / generation.mean / step
    edges = np.arange(np.ceil(scale * gammaincinv(shape, 0.995)) + 2)
    cdf_integral = edges * gammainc(shape, edges / scale) - shape * scale * gammainc(shape + 1, edges / scale)
    weights = np.maximum(np.diff(cdf_integral, 2), 0)
    weights[0] += cdf_integral[1]  # What would fall in the same period takes one.
    return weights / weights.sum()


def by_renewal(incidence: Floats, weights: Floats, span: int, random: np.random.Generator | None) -> Floats:
    """(dates, paths) over the `span` periods up to each date that has all of its sources in (T, paths) `incidence`.

    Cori, Ferguson, Fraser and Cauchemez (2013): the posterior is Gamma(a + sum of I, rate 1 / b + sum of L), where
    L[t] = sum of w[s] * I[t - s]. Each path takes one draw of it. Without `random`, as for a rate, it is I over L.
    """
    count = len(incidence) - len(weights)
    infectiousness = sum(weight * incidence[len(weights) - s :][:count] for s, weight in enumerate(weights, 1))
    cases, sources = rolling_sum(incidence[len(weights) :], span), rolling_sum(np.asarray(infectiousness), span)
    if random is None:
        return divide(cases, sources)
    return random.standard_gamma(PRIOR_SHAPE + cases) / (1 / PRIOR_SCALE + sources)


def by_growth(rate: Floats, generation: GenerationTime) -> Floats:
    """Wallinga and Lipsitch (2007): R = 1 / M(-r), where M is the generation time's moment generating function."""
    base = np.maximum(1 + rate * generation.sd**2 / generation.mean, 0)
    return base ** ((generation.mean / generation.sd) ** 2)
