// What the chart view shows, as numbers and words. `slide.js` draws it.

import { computed } from "./api.js";
import { amount, capitalised, counted, dateText, number, toDate, toDay } from "./format.js";
import {
  PER,
  DIRECTIONS,
  estimate,
  filterFor,
  levelName,
  published,
  rateFactor,
  rowText,
  seriesId,
  seriesName,
  spanText,
  trendText,
} from "./series.js";

export const LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975];
const MOST_NOTES = 4;
const middle = (values) => [values[0], values[2], values[4]];

/** `asked` has the `method`, `window`, `as_of`, `past`, `years` and `measure`, and `isWeekly` and `hasLevels`. */
export async function picture(signal, chosen, asked, turn) {
  const { settings } = signal;
  const { method, window, past, isWeekly, measure } = asked;
  const query = { signal: signal.name, ...filterFor(chosen), method, window, quantiles: LEVELS.join() };
  const ahead = (measure !== "rt" && settings.ahead) || null; // No more than is kept ready, which costs no work.
  const [body, trends] = await Promise.all([
    computed("nowcast", { ...query, as_of: asked.as_of, past, ahead, weekly: isWeekly }, turn),
    computed("trend", { ...query, as_of: asked.as_of }, turn),
  ]);
  const since = toDay(signal.last_report_date) - toDay(body.as_of);
  const later = { past: past + since, end: toDate(toDay(body.as_of) + ahead), weekly: isWeekly, quantiles: 0.5 };
  const today = asked.as_of && since > 0 ? await computed("nowcast", { ...query, ...later }, turn) : { series: [] };
  const years = measure === "rt" ? 0 : asked.years;
  const longAgo = { as_of: asked.as_of, past: past + 366 * years, weekly: isWeekly, quantiles: 0.5 };
  const older = years ? await computed("nowcast", { ...query, ...longAgo }, turn) : { series: [] };
  const isAsInTrend = body.window === trends.window && (isWeekly || settings.cadence !== "day");
  const hasLevels = asked.hasLevels && measure !== "rt" && isAsInTrend;

  const found = chosen
    .map((one) =>
      [body, trends, today, older].map(({ series }) => series.find((other) => seriesId(other) === seriesId(one))),
    )
    .filter(([series, trend]) => series && trend)
    .map(([series, trend, now, then]) =>
      panel(series, trend, now, then, body, settings, { ...asked, years, hasLevels }),
    );
  const panels = found.filter((one) => one.rows.length);
  const [first] = panels;
  const isOne = panels.length === 1;
  const title = settings.title ?? signal.name;
  const unit = unitText(settings, measure, spanText(settings, body.window, isWeekly));
  const warnings = panels.flatMap(({ name, warnings }) => warnings.map((text) => (isOne ? text : `${name}: ${text}`)));
  const more = warnings.length - MOST_NOTES;
  const hasForecast = panels.some(({ rows }) => rows.at(-1).isForecast);
  return {
    asOf: body.as_of,
    isStale: body.stale,
    hasForecast,
    unit,
    title: isOne ? `${title}: ${first.name}` : title,
    subtitle: [`${unit}.`, isOne && first.summary].filter(Boolean).join(" "),
    notes: [
      ...warnings.slice(0, MOST_NOTES).map((text) => `Note: ${text}`),
      more > 0 && `There are ${more} more notes, which each place's own chart gives.`,
      hasForecast &&
        "After the upright line nothing had been reported, and the dashed green line is a forecast, with its 50% and 95% " +
          "intervals. A wide interval may run off the chart.",
      panels.some((one) => one.thresholds.length) && "Each named line is where a level begins.",
      years > 0 && !panels.some((one) => one.earlier.length) && "The history has no earlier year to show.",
      today.series.length > 0 &&
        measure !== "rt" &&
        `The dots are from ${dateText(today.as_of)}, and include any changes after a value was ${body.target_lag} days old.`,
      body.stale && "Newer data is in, and its nowcast is not ready yet.",
      `${settings.source ? `Source: ${settings.source.replace(/\.$/, "")}. ` : ""}Data as of ${dateText(body.as_of)}. ` +
        `The nowcast is what each value is expected to be once it is ${body.target_lag} days old.`,
    ].filter(Boolean),
    panels: panels.map((one) => ({
      ...one,
      name: isOne ? one.name : `${one.name}: ${briefly(one.trend)}`,
    })),
    missing: found.filter((one) => !one.rows.length).map((one) => `${one.name}: ${one.lack}`),
    isRt: measure === "rt",
    isShared: measure !== "amount",
    tickformat: measure === "amount" && settings.kind === "fraction" ? "~%" : undefined,
  };
}

const briefly = ({ direction, level, weeks_behind: behind }) =>
  [
    DIRECTIONS[direction].words.toLowerCase(),
    level != null && levelName(level),
    behind > 0 && `${counted(behind, "week")} behind`,
  ]
    .filter(Boolean)
    .join(", ");

/** A year on, which for days and weeks is 52 weeks, so that weekdays line up. */
function yearsLater(date, years, cadence) {
  return ["day", "week"].includes(cadence)
    ? toDate(toDay(date) + 364 * years)
    : `${Number(date.slice(0, 4)) + years}${date.slice(4)}`;
}

/** Each runs on past the newest date by a quarter of the chart's span, to show what came next. */
function earlierYears(older, drawn, years, cadence, scaled) {
  if (!older || !drawn.length) return [];
  const [first, last] = [drawn[0], drawn.at(-1)].map((row) => toDay(row.date));
  const known = older.rows.filter((row) => row.reported != null);
  return Array.from({ length: years }, (_, n) => ({
    name: `${counted(n + 1, "year")} earlier`,
    rows: known
      .map((row) => ({ date: yearsLater(row.reference_date, n + 1, cadence), value: scaled(row.values[0]) }))
      .filter(({ date }) => toDay(date) >= first && toDay(date) <= last + (last - first) / 4),
  })).filter(({ rows }) => rows.length > 1);
}

function unitText({ unit, kind }, measure, span) {
  if (measure === "rt") return "Reproduction number, Rt, by reference date";
  if (kind !== "count")
    return `${capitalised(unit ?? (kind === "fraction" ? "share" : "value"))}, ${/^\d/.test(span) ? "over" : "by"} ${span}`;
  const per = measure === "rate" ? ` per ${number(PER)} people` : "";
  return `${capitalised(unit ?? "count")}${per} ${/^\d/.test(span) ? "in" : "in each"} ${span}`;
}

function panel(series, trend, now, older, body, settings, { measure, isWeekly, years, hasLevels }) {
  const factor = measure === "rate" ? rateFactor(series, settings) : 1;
  const shownAs = measure === "amount" ? settings : { kind: "value" };
  const scaled = (value) => (value == null ? null : value * factor);
  const today = new Map(now?.rows.map((row) => [row.reference_date, row.reported]));
  const firstOpen = toDate(toDay(body.as_of) - body.target_lag + 1);
  const known = measure === "rt" ? trend.rt_by_date : published(series.rows, trend);
  const source = measure !== "rt" && settings.ahead ? series.rows : known;
  const rows = (factor ? source : []).map(({ reference_date: date, values, reported }, position) => ({
    date,
    isForecast: position >= known.length,
    values: values.map(scaled),
    text: estimate(middle(values.map(scaled)), shownAs),
    reported: scaled(reported),
    today: measure !== "rt" && date >= firstOpen ? scaled(today.get(date)) : null,
  }));
  const [last, furthest] = [false, true].map((isForecast) => rows.findLast((row) => row.isForecast === isForecast));
  const when = ({ date }) => rowText(date, settings, body.window, isWeekly || measure === "rt");
  const isCorrected = series.method !== "uncorrected";
  const soFar =
    isCorrected && last?.reported != null ? `, against ${amount(last.reported, shownAs)} reported so far` : "";
  return {
    series,
    trend,
    rows,
    shownAs,
    thresholds: Object.entries((hasLevels && trend.thresholds) || {}).map(([name, bound]) => [
      levelName(name),
      scaled(bound),
    ]),
    earlier: earlierYears(older, rows, years, settings.cadence, scaled),
    name: seriesName(series, settings),
    summary: [
      trendText(trend),
      last && `${isCorrected ? "Expected" : "Reported"} for ${when(last)}: ${last.text}${soFar}.`,
      furthest && `Forecast for ${when(furthest)}: ${furthest.text}.`,
    ]
      .filter(Boolean)
      .join(" "),
    warnings: [series.reason, ...series.flags.map((flag) => flag.reason)].filter(Boolean),
    lack:
      measure === "rt"
        ? (trend.reason ?? "It has no Rt.")
        : factor
          ? `It had no reports in this time.`
          : "It has no rate, which needs the population of a whole place.",
  };
}
