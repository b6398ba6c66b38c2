// Where is it growing, and how high is it? Every place with its trend, and a map if the places have shapes.

import { computed, get } from "../api.js";
import { kept, methodChoice, timeControls } from "../choices.js";
import { card, controls, field, h, notice, panel, quiet } from "../dom.js";
import { PERIOD_DAYS, counted, dateText, joined, toDate, toDay } from "../format.js";
import { fileLink } from "../links.js";
import { map } from "../map.js";
import { go, here, link } from "../place.js";
import {
  DIRECTIONS,
  estimate,
  filterFor,
  isCurrent,
  levelsOf,
  overdueText,
  published,
  rateFactor,
  rowText,
  seriesId,
  seriesName,
  shadeOf,
  spanText,
  trendText,
} from "../series.js";
import { spark } from "../spark.js";
import { chartOf, levelBadge, placeTable, trendBadge } from "./places.js";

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
    const query = { signal: signal.name, method: here().method, as_of: here().as_of, quantiles: QUANTILES };
    const body = await computed(
      "trend",
      { ...query, stratum: group === EVERY_STRATUM ? null : group, rt_by_date: false },
      turn,
    );
    const wholes = new Set(signal.totals.filter((one) => one.locations).map((one) => one.location));
    const series = body.series.map((one) => described(one, settings, wholes, body.window));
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
    const warning = body.stale
      ? "Newer data is in, and its nowcast is being made. This is the last one."
      : overdueText(signal, body.as_of, query.as_of);
    return [
      warning && notice(warning),
      h(
        "div",
        { class: "summary" },
        summary(signal, body, series, isByPlace),
        signal.shapes > 0 && isByPlace && mapPanel(signal, series),
      ),
      card(
        null,
        table,
        quiet(
          "Figures are what is expected once late reports are in, with 95% intervals. In the small charts, the dotted line is what is reported so far. " +
            "Change compares the newest figure with the one before, so holidays and chance move it more than they move the direction.",
        ),
      ),
    ];
  });
  const reload = () => result.load();
  const groups = strata.length > 1 && kept("Group", "group", [[EVERY_STRATUM, "All groups"], ...strata], reload, usual);
  return [
    controls(chooser, groups, methodChoice(signal, reload), search),
    result,
    card(null, timeControls(signal, reload)),
  ];
}

const folded = (text) =>
  text
    .normalize("NFD")
    .replace(/\p{Mark}/gu, "")
    .toLowerCase();

function described(one, settings, wholes, window) {
  const factor = rateFactor(one, settings);
  const rate = factor && one.newest && factor * one.newest[1];
  const period = one.end && rowText(one.end, settings, window, true);
  return Object.assign(one, { label: seriesName(one, settings), isTotal: wholes.has(one.location), rate, period });
}

/** The briefing's headline has the same rule. */
function verdict(parts, isByPlace) {
  const current = parts.filter(isCurrent);
  const count = (direction) => current.filter((one) => one.direction === direction).length;
  if (count("cannot_tell") === current.length) return "the direction cannot be told";
  if (parts.length === 1) return DIRECTIONS[parts[0].direction].words.toLowerCase();
  const either = (way) => count(way) + count(`likely_${way}`);
  const way = either("declining") && !either("growing") ? "declining" : "growing";
  const among = isByPlace ? counted(current.length, "place") : counted(current.length, "series", "series");
  const which = `${among}${current.length < parts.length ? " with current data" : ""}`;
  if (!either(way)) return `no clear direction in any of ${which}`;
  return `${way}${count(`likely_${way}`) ? ` or likely ${way}` : ""} in ${either(way).toLocaleString("en-US")} of ${which}`;
}

const tally = (label, entries) =>
  h(
    "ul",
    { class: "tally", "aria-label": label },
    entries.map(([badge, some]) => h("li", {}, badge, h("strong", {}, some.length.toLocaleString("en-US")))),
  );

function tallies(current) {
  const graded = current.filter((one) => one.level != null);
  const names = graded.length ? levelsOf(graded[0]) : [];
  const having = (field, value) => current.filter((one) => one[field] === value);
  return [
    tally(
      "Directions",
      Object.keys(DIRECTIONS).map((direction) => [trendBadge(direction), having("direction", direction)]),
    ),
    graded.length > 0 &&
      tally("Levels", [
        ...names.toReversed().map((name) => [levelBadge(names, name), having("level", name)]),
        ...(graded.length < current.length ? [["No level", having("level", null)]] : []),
      ]),
  ];
}

function summary({ name, settings, totals }, body, series, isByPlace) {
  const parts = series.some((one) => !one.isTotal) ? series.filter((one) => !one.isTotal) : series;
  const current = parts.filter(isCurrent);
  const top = totals.at(-1);
  const whole =
    series.length === 1
      ? series[0]
      : series.findLast((one) => one.location === top?.location && (isByPlace || one.stratum === top.stratum));
  const newest = series.filter(isCurrent).reduce((last, one) => (last?.end > one.end ? last : one), null);
  const late = parts.filter((one) => !isCurrent(one)).map((one) => one.label);
  const value = whole?.newest && [estimate(whole.newest, settings), settings.unit].filter(Boolean).join(" ");
  return card(
    null,
    h("h1", {}, `${settings.title ?? name}: ${verdict(parts, isByPlace)}`),
    quiet(
      newest && `For ${newest.period}. `,
      `Data as of ${dateText(body.as_of)}.`,
      settings.source && ` Source: ${settings.source}`,
    ),
    value &&
      h(
        "p",
        {},
        link(chartOf(whole), {}, whole.label),
        `: ${value} in ${whole.period}. ${trendText(whole)} ${whole.reason ?? ""}`,
      ),
    !value && parts.every((one) => one.direction === "cannot_tell") && h("p", {}, parts[0]?.reason),
    parts.length > 1 && tallies(current),
    parts.length > 1 && late.length > 0 && quiet(`Not counted, for lack of current data: ${joined(late)}.`),
    series.every((one) => one.level == null) &&
      quiet(`There are no levels. ${(whole ?? parts[0])?.level_reason ?? ""}`),
    h(
      "p",
      {},
      briefingLink(name, body.as_of, "html", "Briefing to print"),
      " · ",
      briefingLink(name, body.as_of, "text", "Briefing as text"),
    ),
  );
}

function briefingLink(signal, asOf, format, label) {
  const query = { signal, method: here().method, as_of: here().as_of, format };
  return fileLink(label, "briefing", query, `${signal}-briefing-${asOf}.${format === "html" ? "html" : "txt"}`);
}

function mapPanel(signal, series) {
  const byLocation = new Map(series.map((one) => [one.location, one]));
  const about = (location) => {
    const one = byLocation.get(location);
    return one && { shade: shadeOf(one), text: `${one.label}. ${trendText(one)}`, open: () => go(chartOf(one)) };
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
  const range = { window: body.window, past, start: toDate(toDay(body.as_of) - past), weekly: true };
  const { series = [] } = await get("nowcast", { ...query, ...filterFor(page), ...range }, turn.signal).catch(
    () => ({}),
  );
  const rows = new Map(series.map((one) => [seriesId(one), one.rows]));
  return (one) => spark(published(rows.get(seriesId(one)) ?? [], one));
}
