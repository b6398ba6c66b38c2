// A small chart as bare SVG, from rows with the levels 0.025, 0.5 and 0.975.

import { h } from "./dom.js";

export function spark(rows) {
  const values = rows.flatMap((row) => [row.reported ?? 0, ...row.values]);
  const [low, high] = [Math.min(0, ...values), Math.max(...values)];
  const points = (part) =>
    rows.flatMap((row, n) =>
      part(row) == null ? [] : [`${n},${((100 * (high - part(row))) / (high - low || 1)).toFixed(1)}`],
    );
  const level = (position) => points((row) => row.values[position]);
  const path = (name, along) => along.length > 0 && h("path", { class: name, d: `M${along.join("L")}` });
  return h(
    "svg",
    {
      class: "spark",
      viewBox: `0 -2 ${Math.max(rows.length - 1, 1)} 104`,
      preserveAspectRatio: "none",
      "aria-hidden": "true",
    },
    path("band", [...level(0), ...level(2).reverse()]),
    path("median", level(1)),
    path(
      "reported",
      points((row) => row.reported),
    ),
  );
}
