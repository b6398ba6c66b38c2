"""A large map's first read, its 304, and the memory that twenty readers add: `python -m benchmarks.maps`."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from statistics import median
from typing import Any

import numpy as np
import orjson
import psutil

from benchmarks.installation import production

POINTS, READERS, RUNS = 1_000_000, 20, 5
URL = "/signals/mapped/places?format=geojson"
MB = 2**20


def simulated_map(places: int) -> bytes:
    """Each place is a ragged ring."""
    random, features = np.random.default_rng(0), []
    for number in range(places):
        angles = np.linspace(0, 2 * np.pi, POINTS // places)
        radius = random.uniform(0.3, 0.5, len(angles))
        ring = np.column_stack(
            [-120 + number % 50 + radius * np.cos(angles), 10 + number // 50 + radius * np.sin(angles)]
        )
        geometry = {"type": "Polygon", "coordinates": [ring.round(5).tolist()]}
        features.append({"type": "Feature", "properties": {"location": f"{number:05}"}, "geometry": geometry})
    return orjson.dumps({"type": "FeatureCollection", "features": features})


def read(client: Any, status: int = 200, **headers: str) -> float:
    """The seconds until the last byte, which is not unpacked."""
    began = time.perf_counter()
    with client.stream("GET", URL, headers=headers) as answer:
        assert answer.status_code == status
        for _ in answer.iter_raw():
            pass
    return time.perf_counter() - began


def added_memory(client: Any, server: psutil.Process) -> float:
    """The most that the server's resident memory rises while the readers read, in megabytes."""
    start = peak = server.memory_info().rss
    with ThreadPoolExecutor(READERS) as pool:
        reads = [pool.submit(read, client) for _ in range(READERS)]
        while wait(reads, timeout=0.005).not_done:
            peak = max(peak, server.memory_info().rss)
    for one in reads:
        one.result()
    return (peak - start) / MB


def main() -> None:
    for places in (3000, 1):
        with production() as installation:
            client, content = installation.client, simulated_map(places)
            server = installation.serve()
            client.put("/signals/mapped", json={})
            client.put("/signals/mapped/places", content=content).raise_for_status()
            installation.kill(server)  # A fresh process has none of the upload's memory to use again.
            server = psutil.Process(installation.serve().pid)
            added, tag = added_memory(client, server), client.head(URL).headers["etag"]
            first = median(read(client) for _ in range(RUNS))
            unchanged = median(read(client, 304, **{"If-None-Match": tag}) for _ in range(10 * RUNS))
            print(
                f"A map of {len(content) / MB:.0f} MB in {places:,} shapes: a read takes {1e3 * first:.0f} ms and "
                f"a 304 {1e3 * unchanged:.1f} ms: {unchanged / first:.1%}. {READERS} readers add {added:.0f} MB."
            )


if __name__ == "__main__":
    main()
