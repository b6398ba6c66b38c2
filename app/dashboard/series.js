// What the views say about a series, in one place so that they agree.

import { amount, chance, counted, dateText, periodText } from "./format.js";

export const PER = 100_000;

export const TRENDS = {
  rising: { words: "Rising", sign: "▲▲", rank: 2 },
  likely_rising: { words: "Likely rising", sign: "▲", rank: 1 },
  no_clear_change: { words: "No clear change", sign: "■", rank: 0 },
  likely_falling: { words: "Likely falling", sign: "▼", rank: -1 },
  falling: { words: "Falling", sign: "▼▼", rank: -2 },
  cannot_tell: { words: "Cannot tell", sign: "?", rank: -3 },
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

const isEveryone = (stratum, settings) => stratum === "all" || stratum === settings.totals?.stratum;

export function seriesName({ location, stratum, name }, settings = {}) {
  return isEveryone(stratum, settings) ? (name ?? location) : `${name ?? location}, ${stratum}`;
}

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
  const [from, middle, to] = [low, median, high].map((value) => amount(value, settings));
  return from === to ? middle : `${middle} (${from} to ${to})`;
}

export function trendText({ category, p_rising: rising }) {
  return rising == null
    ? "The trend cannot be told."
    : `${TRENDS[category].words}: the chance of a rise is ${chance(rising)}.`;
}

/** Without the newest dates that have not been published, for which there is nothing to correct. */
export function published(rows, trend) {
  return rows.slice(0, rows.findLastIndex((row) => row.reported != null || row.reference_date <= trend?.end) + 1);
}
