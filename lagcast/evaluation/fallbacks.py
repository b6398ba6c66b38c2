"""The series that were not served as asked, which a table of quantiles has no place to say."""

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
        for nowcast in nowcasts:
            if nowcast.verdict.status != "ok":
                self.by_status.setdefault(nowcast.verdict.status, []).append((as_of, nowcast.key, nowcast.verdict))

    def summary(self) -> list[str]:
        lines = []
        for status, fallbacks in self.by_status.items():
            as_of, key, verdict = fallbacks[-1]
            lines.append(
                f"{len(fallbacks)} of {self.total} series nowcasts are {status}, served by {verdict.method}. "
                f"The last is {key}, as of {iso(as_of)}: {verdict.reason}"
            )
        return lines


def flagged(nowcasts: Sequence[SeriesNowcast]) -> list[str]:
    """A line for each sort of flag that some series carries."""
    by_code: dict[str, list[str]] = {}
    for nowcast in nowcasts:
        for flag in nowcast.flags:
            by_code.setdefault(flag.code, []).append(f"{nowcast.key}: {flag.reason}")
    return [
        f"{len(reasons)} of {len(nowcasts)} series are flagged {code}. The first is {reasons[0]}"
        for code, reasons in by_code.items()
    ]
