"""The first way of suggesting options, which guessed each column by its name."""

import re
from collections.abc import Callable

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Settings
from lagcast.formats.cells.grid import Grid
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading import advice, reader

Attempt = Callable[[Grid, ReadOptions, Settings], None]

NUMBER = re.compile(r"[-+]?[\d., ]*\d%?")
LIKE_REPORT = re.compile(r"report|publi|releas|updat|notif|receiv|as.?of|enter|extract|meld", re.IGNORECASE)
LIKE_ID = re.compile(r"(^|[\W_])(id|nr|no|age|year|zip|code|fips)($|[\W_])|ID$|Id$", re.IGNORECASE)


def added(
    error: InvalidInput, grid: Grid, given: ReadOptions, settings: Settings | None, attempt: Attempt
) -> InvalidInput:
    trials = reader.trials(Limits(), None, "all")

    def read(sample: Grid, options: ReadOptions, chosen: Settings) -> Push:
        attempt(sample, options, chosen)
        return trials.read(sample, options, chosen)

    return advice.advised(error, grid, given, settings or Settings(), trials._replace(read=read))
