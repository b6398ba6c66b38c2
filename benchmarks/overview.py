"""How soon the dashboard's overview can be used, with 3,000 series beside 50: `python -m benchmarks.overview`."""

import statistics
import time
from dataclasses import replace
from typing import Any

from benchmarks.installation import production, published, pushed
from lagcast.evaluation import simulated_places
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.browser import chromium, watched_page

SIZES, VISITS = (50, 3000), 5
SCENARIO = Scenario(days=60, max_lag=14, mean_delay=2, skipped=0)
SHOWN = """(part) => new Promise(function look(found) {
    requestAnimationFrame(() => (document.querySelector(part) ? setTimeout(found) : look(found)));
})"""


def load(installation: Any, series: int) -> None:
    push, name = simulate(replace(SCENARIO, series=series)), f"of-{series}"
    settings = {"target_lag": 14, "totals": {"location": simulated_places.WHOLE}, "generation_time": "3.2,1.3"}
    installation.client.put(f"/signals/{name}", json=settings).raise_for_status()
    installation.client.put(f"/signals/{name}/places", content=simulated_places.geojson(push)).raise_for_status()
    pushed(installation, published(push), name)
    assert installation.client.get(f"/trend?signal={name}&wait=600", timeout=700).status_code == 200


def visit(browser: Any, url: str, series: int) -> list[float]:
    """With nothing in the browser's cache, the seconds until the table shows, and until the map and sparklines do."""
    with watched_page(browser, url) as page:
        began, seconds = time.perf_counter(), []
        page.goto(f"/?signal=of-{series}", wait_until="commit")
        for parts in ([".places tbody tr"], [".spark", ".map"]):
            for part in parts:
                page.evaluate(SHOWN, part)
            seconds.append(time.perf_counter() - began)
        return seconds


def main() -> None:
    with production(methods="ladder") as installation, chromium() as browser:
        installation.serve()
        installation.start("worker")
        for series in SIZES:
            load(installation, series)
        for label, is_first in (("The first reader after a change", True), ("Later readers", False)):
            found: dict[int, list[list[float]]] = {series: [] for series in SIZES}
            for number in range(VISITS):
                for series in SIZES:
                    if is_first:  # Any change empties the service's cache of answers.
                        installation.client.patch(f"/signals/of-{series}", json={"title": f"Visit {number}"})
                    found[series].append(visit(browser, installation.url, series))
            for part, name in enumerate(("table", "map and sparklines")):
                few, many = (statistics.median(one[part] for one in found[series]) for series in SIZES)
                print(f"{label}, {name}: {few:.2f} s and {many:.2f} s, ratio {many / few:.1f}")


if __name__ == "__main__":
    main()
