// Where is it rising? Every place with its trend, and a map if the places have shapes.

import { computed, get } from "../api.js";
import { kept, methodChoice } from "../choices.js";
import { card, controls, field, h, notice, panel, quiet } from "../dom.js";
import { PERIOD_DAYS, counted, dateText, toDate, toDay } from "../format.js";
import { map } from "../map.js";
import { go, here, link } from "../place.js";
import {
  TRENDS,
  estimate,
  filterFor,
  published,
  rateFactor,
  rowText,
  seriesId,
  seriesName,
  spanText,
  trendText,
} from "../series.js";
import { spark } from "../spark.js";
import { chartOf, placeTable, trendBadge } from "./places.js";

const QUANTILES = "0.025,0.5,0.975";
const LATELY = { day: 42, week: 10, month: 12, quarter: 12 }; // periods in a sparkline
const EVERY_STRATUM = "*";

export function overview(signal, chooser) {
  const { settings } = signal;
  const strata = [...new Set([...signal.totals, ...signal.series].map((one) => one.stratum))].sort();
  const usual = [settings.totals?.stratum, "all"].find((one) => strata.includes(one)) ?? EVERY_STRATUM;
  const search = field("Find a place", { type: "search", oninput: () => narrow() });
  let narrow = () => {};

  const result = panel(async (turn) => {
    const group = here().group ?? usual;
    const query = { signal: signal.name, method: here().method, quantiles: QUANTILES };
    const body = await computed(
      "trend",
      { ...query, stratum: group === EVERY_STRATUM ? null : group, rt_by_date: false },
      turn,
    );
    const wholes = new Set(signal.totals.filter((one) => one.locations).map((one) => one.location));
    const series = body.series.map((one) => described(one, settings, wholes));
    const table = placeTable(settings, spanText(settings, body.window, true), (page) =>
      sparks(page, query, body, settings, turn),
    );
    narrow = () => {
      const wanted = folded(search.querySelector("input").value.trim());
      table.show(wanted ? series.filter((one) => folded(`${one.label} ${one.location}`).includes(wanted)) : series);
    };
    narrow();
    if (body.stale) turn.again(5);
    const isByPlace = new Set(series.map((one) => one.location)).size === series.length;
    return [
      body.stale && notice("Newer data is in, and its nowcast is being made. This is the last one."),
      h(
        "div",
        { class: "briefing" },
        summary(signal, body, series, isByPlace),
        signal.shapes > 0 && isByPlace && mapPanel(signal, series),
      ),
      card(
        null,
        table,
        quiet(
          "Figures are what is expected once late reports are in, with 95% intervals. In the small charts, the dotted line is what is reported so far.",
        ),
      ),
    ];
  });
  const reload = () => result.load();
  const groups = strata.length > 1 && kept("Group", "group", [[EVERY_STRATUM, "All groups"], ...strata], reload, usual);
  return [controls(chooser, groups, methodChoice(signal, reload), search), result];
}

const folded = (text) =>
  text
    .normalize("NFD")
    .replace(/\p{Mark}/gu, "")
    .toLowerCase();

function described(one, settings, wholes) {
  const factor = rateFactor(one, settings);
  const rate = factor && one.newest && factor * one.newest[1];
  return Object.assign(one, { label: seriesName(one, settings), isTotal: wholes.has(one.location), rate });
}

function summary({ name, settings, totals }, body, series, isByPlace) {
  const parts = series.some((one) => !one.isTotal) ? series.filter((one) => !one.isTotal) : series;
  const byTrend = Map.groupBy(parts, (one) => one.category);
  const count = (category) => byTrend.get(category)?.length ?? 0;
  const rising = count("rising") + count("likely_rising");
  const among = isByPlace ? counted(parts.length, "place") : counted(parts.length, "series", "series");
  const verdict =
    count("cannot_tell") === parts.length
      ? "the trend cannot be told"
      : parts.length === 1
        ? TRENDS[parts[0].category].words.toLowerCase()
        : `${count("likely_rising") ? "rising or likely rising" : "rising"} in ${rising ? rising.toLocaleString("en-US") : "none"} of ${among}`;
  const top = totals.at(-1);
  const whole =
    series.length === 1
      ? series[0]
      : series.findLast((one) => one.location === top?.location && (isByPlace || one.stratum === top.stratum));
  const end = whole?.end ?? series.map((one) => one.end ?? "").sort()[series.length >> 1];
  return card(
    null,
    h("h1", {}, `${settings.title ?? name}: ${verdict}`),
    quiet(
      end &&
        `This compares ${rowText(end, settings, body.window, true)} with the ${spanText(settings, body.window, true)} before. `,
      `Data as of ${dateText(body.as_of)}.`,
      settings.source && ` Source: ${settings.source}`,
    ),
    whole?.newest &&
      h(
        "p",
        {},
        link(chartOf(whole), {}, whole.label),
        `: ${[estimate(whole.newest, settings), settings.unit].filter(Boolean).join(" ")}. ${trendText(whole)} ${whole.reason ?? ""}`,
      ),
    count("cannot_tell") === parts.length && !whole?.newest && h("p", {}, parts[0]?.reason),
    parts.length > 1 &&
      h(
        "ul",
        { class: "tally" },
        Object.keys(TRENDS).map((category) =>
          h("li", {}, trendBadge(category), h("strong", {}, count(category).toLocaleString("en-US"))),
        ),
      ),
  );
}

function mapPanel(signal, series) {
  const byLocation = new Map(series.map((one) => [one.location, one]));
  const about = (location) => {
    const one = byLocation.get(location);
    return one && { category: one.category, text: `${one.label}. ${trendText(one)}`, open: () => go(chartOf(one)) };
  };
  return panel(async (turn) => {
    const { features } = await get(`signals/${signal.name}/places`, { format: "geojson" }, turn.signal);
    const drawing = map(features, about);
    return drawing && card(null, drawing);
  });
}

/** The table stands without them, so a failure only leaves them out. */
async function sparks(page, query, body, { cadence }, turn) {
  const past = Math.ceil(LATELY[cadence] * PERIOD_DAYS[cadence]);
  const range = { past, start: toDate(toDay(body.as_of) - past), weekly: true };
  const { series = [] } = await get("nowcast", { ...query, ...filterFor(page), ...range }, turn.signal).catch(
    () => ({}),
  );
  const rows = new Map(series.map((one) => [seriesId(one), one.rows]));
  return (one) => spark(published(rows.get(seriesId(one)) ?? [], one));
}
