"""A made-up country for a simulated history: names, populations and shapes."""

import numpy as np
import orjson

from lagcast.core.revisions.push import Push

WHOLE = "total"
NAMES = "Northwest", "North", "Northeast", "West", "Centre", "East", "Southwest", "South", "Southeast"
PEOPLE_FOR_A_CASE = 4000
POINTS_ON_A_SIDE = 8


def geojson(push: Push) -> bytes:
    """Regions on a bent grid, whose populations are roughly in proportion to their counts."""
    count = len(push.series)
    typical = np.bincount(push.rows.series, push.rows.values[:, 0]) / np.bincount(push.rows.series)
    people = np.round(PEOPLE_FOR_A_CASE * typical * np.random.default_rng(0).uniform(0.7, 1.4, count), -3)
    features: list[dict[str, object]] = [
        {
            "type": "Feature",
            "properties": {
                "location": key.location,
                "name": NAMES[n] if count <= len(NAMES) else f"Region {key.location}",
                "population": int(people[n]),
            },
            "geometry": {"type": "Polygon", "coordinates": [_outline(n, int(np.ceil(count**0.5)))]},
        }
        for n, key in enumerate(push.series)
    ]
    whole = {"location": WHOLE, "name": "Whole country", "population": int(people.sum())}
    features.append({"type": "Feature", "properties": whole, "geometry": None})
    return orjson.dumps({"type": "FeatureCollection", "features": features})


def _outline(number: int, columns: int) -> list[list[float]]:
    """All cells are bent by one function, so neighbours share their borders."""
    row, column = divmod(number, columns)
    along = np.arange(4 * POINTS_ON_A_SIDE + 1) / POINTS_ON_A_SIDE
    x, y = np.interp(along, range(5), [0, 1, 1, 0, 0]) + column, np.interp(along, range(5), [0, 0, 1, 1, 0]) - row
    bent = (
        x + 0.2 * np.sin(1.9 * y + 0.8 * x) + 0.05 * np.sin(8 * y),
        y + 0.18 * np.sin(1.7 * x - y) + 0.05 * np.sin(7 * x),
    )
    return list((np.column_stack(bent) * 3 / columns).round(3).tolist())
