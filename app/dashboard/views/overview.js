// Every series at a glance. The small charts are bare SVG, which stays quick by the thousand.

import { computed } from "../api.js";
import { methodChoice, sortChoice, windowChoice } from "../choices.js";
import { button, empty, fill, h, notice, panel, quiet } from "../dom.js";
import { dateText, number, percent, seriesId, seriesName } from "../format.js";
import { here, link } from "../place.js";

const PAGE = 300;
const MARKS = { cold_start: "cold start", insufficient_history: "too little history", failed: "failed" };
const ORDERS = {
  correction: ["Relative correction", (a, b) => Math.abs(b.share) - Math.abs(a.share)],
  added: ["Absolute correction", (a, b) => Math.abs(b.added) - Math.abs(a.added)],
  marked: ["Marked first", (a, b) => b.marks.length - a.marks.length],
  name: ["Name", (a, b) => a.name.localeCompare(b.name, "en", { numeric: true })],
};

export function overview(signal, chooser) {
  const grid = h("div", { class: "tiles" });
  const search = h("input", { type: "search", oninput: () => arrange() });
  let tiles = [];

  function arrange(most = PAGE) {
    const [, order] = Object.hasOwn(ORDERS, here().sort) ? ORDERS[here().sort] : ORDERS.correction;
    const found = tiles.filter((one) => one.name.toLowerCase().includes(search.value.toLowerCase())).sort(order);
    const more = found.length > most && button(`Show more of ${found.length}`, () => arrange(most + PAGE));
    fill(grid, found.slice(0, most).map(tile), more, !found.length && empty("No series matches."));
  }

  const result = panel(async (turn) => {
    const { method, window } = here();
    const body = await computed("nowcast", { signal: signal.name, method, window, quantiles: "0.025,0.5,0.975" }, turn);
    const lastReports = new Map(signal.series.map((one) => [seriesId(one), one.last_report_date]));
    const recent = signal.settings.cadence === "day" ? 7 : 2;
    tiles = body.series.map((one) => summarise(one, recent, body.stale || lastReports.get(seriesId(one)) < body.as_of));
    arrange();
    if (body.stale) turn.again(5);
    const legend = `Dashed is reported, solid is the nowcast. Figures add up the last ${recent} ${signal.settings.cadence}s. A stale series was not in the newest vintage, or its nowcast is not ready.`;
    return [
      h("div", {}, h("h1", {}, `${tiles.length} series as of ${dateText(body.as_of)}`), quiet(legend)),
      body.stale && notice("Stale: newer data is in, and its nowcast is not ready yet."),
      grid,
    ];
  });
  const reload = () => result.load();
  const orders = Object.entries(ORDERS).map(([value, [text]]) => [value, text]);
  const choices = [windowChoice(signal, reload), methodChoice(signal, reload), sortChoice(orders, () => arrange())];
  return [h("div", { class: "controls" }, chooser, choices, h("label", {}, "Find", search)), result];
}

function summarise(series, recent, isStale) {
  const sum = (part) => series.rows.slice(-recent).reduce((total, row) => total + part(row), 0);
  const [reported, median] = [sum((row) => row.reported ?? 0), sum((row) => row.values[1])];
  const added = median - reported;
  const share = added && added / Math.max(Math.abs(median), Math.abs(reported));
  const flags = series.flags.map((flag) => flag.code.replace("_", " "));
  const marks = [isStale && "stale", MARKS[series.status], ...flags].filter(Boolean);
  return { series, name: seriesName(series), reported, median, added, share, marks };
}

function tile({ series, name, reported, median, share, marks }) {
  return link(
    { ...here(), view: "nowcast", location: series.location, stratum: series.stratum, as_of: null },
    { class: "card tile", title: series.reason ?? series.flags[0]?.reason },
    h("strong", {}, name),
    marks.map((mark) => [" ", h("span", { class: "mark" }, mark)]),
    spark(series.rows.slice(-28)),
    h("div", { class: "quiet" }, `${number(reported)} → ${number(median)}`),
    h("div", { class: "quiet" }, `${percent(Math.abs(share))} ${share < 0 ? "to be taken back" : "still to come"}`),
  );
}

function spark(rows) {
  const values = rows.flatMap((row) => [row.reported ?? 0, ...row.values]);
  const [low, high] = [Math.min(0, ...values), Math.max(...values)];
  const points = (part) =>
    rows.flatMap((row, n) =>
      part(row) == null ? [] : [`${n},${((100 * (high - part(row))) / (high - low || 1)).toFixed(1)}`],
    );
  const path = (name, along) => along.length > 0 && h("path", { class: name, d: `M${along.join("L")}` });
  return h(
    "svg",
    { viewBox: `0 -2 ${Math.max(rows.length - 1, 1)} 104`, preserveAspectRatio: "none", "aria-hidden": "true" },
    path("band", [...points((row) => row.values[0]), ...points((row) => row.values[2]).reverse()]),
    path(
      "median",
      points((row) => row.values[1]),
    ),
    path(
      "reported",
      points((row) => row.reported),
    ),
  );
}
