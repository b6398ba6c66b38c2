// What the views say about a series, in one place so that they agree.

import { amount, chance, counted, dateText, periodText, toDate, toDay } from "./format.js";

export const PER = 100_000;
const RECENT_GAPS = 12;
const NEGLIGIBLE = 0.001; // of an interval's larger end. Less is lost in its rounding, and is given as 0.

export const DIRECTIONS = {
  growing: { words: "Growing", sign: "▲▲" },
  likely_growing: { words: "Likely growing", sign: "▲" },
  not_changing: { words: "Not changing", sign: "■" },
  likely_declining: { words: "Likely declining", sign: "▼" },
  declining: { words: "Declining", sign: "▼▼" },
  cannot_tell: { words: "Cannot tell", sign: "?" },
};

const FLAGS = {
  silent: "stopped reporting",
  stall: "reports held up",
  dump: "backlog released",
  break: "past was changed",
  delay_shift: "delays changed",
  partial: "report looks partial",
  spike: "report looks too high",
  cadence: "turned weekly",
};
const STATUSES = { cold_start: "short history", insufficient_history: "not corrected", failed: "failed" };

export const marks = ({ status, flags }) => [STATUSES[status], ...flags.map(({ code }) => FLAGS[code])].filter(Boolean);
export const seriesId = ({ location, stratum }) => JSON.stringify([location, stratum]);

export const isEveryone = (stratum, settings) => stratum === "all" || stratum === settings.totals?.stratum;

export function seriesName({ location, stratum, name }, settings = {}) {
  return isEveryone(stratum, settings) ? (name ?? location) : `${name ?? location}, ${stratum}`;
}

/** Of a bare `{location, stratum}`, by the signal's series. */
export const nameAmong = (series, one, settings) =>
  seriesName(series.find((other) => seriesId(other) === seriesId(one)) ?? one, settings);

/** Pushed or derived, with the largest total first. */
export function everySeries({ series, totals }) {
  const all = [...totals.toReversed(), ...series];
  return [...Map.groupBy(all, seriesId).values()].map(([first]) => first);
}

/** The API takes every location with every stratum, so an answer may hold more than these. */
export const filterFor = (some) => ({
  location: [...new Set(some.map((one) => one.location))],
  stratum: [...new Set(some.map((one) => one.stratum))],
});

/** What a count is multiplied by to give a rate. A stratum has none, since the population is the whole place's. */
export function rateFactor({ population, stratum }, settings) {
  return settings.kind === "count" && population && isEveryone(stratum, settings) ? PER / population : null;
}

/** What one row of an answer covers, such as "7 days" or "month". */
export function spanText({ cadence }, window, isWeekly) {
  const size = window === 1 && cadence === "day" && isWeekly ? 7 : window;
  return size === 1 ? cadence : counted(size, cadence);
}

export function rowText(date, settings, window, isWeekly) {
  const span = spanText(settings, window, isWeekly);
  if (span === settings.cadence) return periodText(date, span);
  return `the ${span} to ${["day", "week"].includes(settings.cadence) ? dateText(date) : periodText(date, settings.cadence)}`;
}

/** From the levels 0.025, 0.5 and 0.975. */
export function estimate([low, median, high], settings) {
  const least = settings.kind === "count" ? 0 : NEGLIGIBLE * Math.max(Math.abs(low), Math.abs(high));
  const [from, middle, to] = [low, median, high].map((value) => amount(Math.abs(value) < least ? 0 : value, settings));
  return from === to ? middle : `${middle} (${from} to ${to})`;
}

/** Whether its trend is about the signal's newest week. */
export const isCurrent = (trend) => trend.end != null && !trend.weeks_behind;
export const levelName = (level) => (level === "very_high" ? "very high" : level);

/** From the lowest up. They are sorted by their bounds, since an object puts names such as "2" before any others. */
export function levelsOf({ p_levels: chances, thresholds }) {
  return Object.keys(chances).sort(
    (a, b) => (thresholds[a] ?? -Number.MAX_VALUE) - (thresholds[b] ?? -Number.MAX_VALUE),
  );
}

export const levelNumber = (trend) => (trend.level == null ? -1 : levelsOf(trend).indexOf(trend.level));

/** The classes that colour it. Old news has none, and a direction at the lowest level is paler. */
export const shadeOf = (trend) =>
  isCurrent(trend) ? `${trend.direction}${levelNumber(trend) === 0 ? " lowest" : ""}` : "cannot_tell";

export function trendText({ direction, p_growing: growing, level, p_levels: chances, weeks_behind: behind }) {
  return [
    growing == null
      ? "The direction cannot be told."
      : `${DIRECTIONS[direction].words}: the chance of growth is ${chance(growing)}.`,
    level != null && `The level is ${levelName(level)}, with a chance of ${chance(chances[level])}.`,
    behind > 0 && `Its data is ${counted(behind, "week")} behind the others'.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** A sentence if no release had come by `asked`, or by today, although one was due. The rule is the briefing's. */
export function overdueText({ report_dates: dates }, asOf, asked) {
  const days = dates.filter((date) => date <= asOf).map(toDay);
  const gaps = days
    .slice(1)
    .map((day, n) => day - days[n])
    .slice(-RECENT_GAPS)
    .sort((a, b) => a - b);
  const usual = gaps[Math.floor((3 * (gaps.length - 1)) / 4)] ?? 31;
  const due = toDate(toDay(asOf) + usual + Math.max(Math.floor(usual / 3), 3));
  const today = new Date().toISOString().slice(0, 10);
  const readOn = asked && asked < today ? asked : today;
  return (
    readOn > due &&
    `The data is overdue. A release was expected by ${dateText(due)}, and none had come by ${dateText(readOn)}. ` +
      "What follows describes that earlier time."
  );
}

/** Without the newest dates that have not been published, for which there is nothing to correct. */
export function published(rows, trend) {
  return rows.slice(0, rows.findLastIndex((row) => row.reported != null || row.reference_date <= trend?.end) + 1);
}
