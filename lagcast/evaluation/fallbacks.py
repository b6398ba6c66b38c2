"""The series that were not served as asked, which a table of quantiles has no place to say."""

import sys
from collections.abc import Sequence

from lagcast.core.calendar import iso
from lagcast.core.results.nowcast import SeriesNowcast, Verdict
from lagcast.core.signal import SeriesKey


class Fallbacks:
    def __init__(self) -> None:
        self.by_status: dict[str, list[tuple[int, SeriesKey, Verdict]]] = {}
        self.total = 0

    def add(self, as_of: int, nowcasts: Sequence[SeriesNowcast]) -> None:
        self.total += len(nowcasts)
        for one in nowcasts:
            if one.verdict.status != "ok":
                self.by_status.setdefault(one.verdict.status, []).append((as_of, one.key, one.verdict))

    def summary(self) -> list[str]:
        lines = []
        for status, found in self.by_status.items():
            as_of, key, verdict = found[-1]
            lines.append(
                f"{len(found)} of {self.total} series nowcasts are {status}, served by {verdict.method}. "
                f"The last is {key}, as of {iso(as_of)}: {verdict.reason}"
            )
        return lines

    def report(self) -> None:
        for line in self.summary():
            print(f"lagcast: {line}", file=sys.stderr)


def flagged(nowcasts: Sequence[SeriesNowcast]) -> list[str]:
    """A line for each sort of flag that some series carries."""
    by_code: dict[str, list[str]] = {}
    for one in nowcasts:
        for flag in one.flags:
            by_code.setdefault(flag.code, []).append(f"{one.key}: {flag.reason}")
    return [
        f"{len(found)} of {len(nowcasts)} series are flagged {code}. The first is {found[0]}"
        for code, found in by_code.items()
    ]
