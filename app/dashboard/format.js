// Numbers, dates and names as text.

const DAY = 86_400_000;

export const toDay = (date) => Date.parse(date) / DAY;
export const toDate = (day) => new Date(day * DAY).toISOString().slice(0, 10);

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/** By hand, since browsers differ over "Sept", and the briefing must agree. */
export function dateText(date) {
  const time = new Date(date);
  return `${time.getUTCDate()} ${MONTHS[time.getUTCMonth()]} ${time.getUTCFullYear()}`;
}

/** From one date to another. They may be the same, or missing. */
export const datesText = (first, last) => [...new Set([first, last])].filter(Boolean).map(dateText).join(" to ");

/** A month or a quarter is named by its first day. A week may be named by its first or its last. */
export function periodText(date, cadence) {
  if (cadence === "quarter") return `Q${Math.ceil(date.slice(5, 7) / 3)} ${date.slice(0, 4)}`;
  if (cadence === "month") return dateText(date).replace(/^\d+ /, "");
  return cadence === "week" ? `the week dated ${dateText(date)}` : dateText(date);
}

export const PERIOD_DAYS = { day: 1, week: 7, month: 365.25 / 12, quarter: 365.25 / 4 };
export const wholePeriods = (lag, cadence) => Math.max(Math.floor(lag / PERIOD_DAYS[cadence]), 0);

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });

export const number = (value) => (value == null ? "–" : (Math.abs(value) >= 100 ? WHOLE : SHORT).format(value));

/** A signal's own value: counts are whole, and fractions are percentages. */
export function amount(value, { kind }) {
  if (value == null) return "–";
  return kind === "fraction" ? `${number(100 * value)}%` : number(kind === "count" ? Math.round(value) : value);
}

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);

/** Rounded towards a half, so that "90%" has reached 0.9. Never 0% or 100%, which no nowcast can promise. */
export function chance(share) {
  if (share == null) return "–";
  const rounded = 50 + Math.trunc((Math.round(1000 * share) - 500) / 10);
  return share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : `${rounded}%`;
}

export const counted = (count, word, plural = `${word}s`) => `${WHOLE.format(count)} ${count === 1 ? word : plural}`;
export const days = (count) => (count == null ? "not yet known" : counted(count, "day"));
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

export function ago(time) {
  const minutes = (Date.now() - Date.parse(time)) / 60_000;
  const [count, unit] =
    minutes < 120 ? [minutes, "minute"] : minutes < 2880 ? [minutes / 60, "hour"] : [minutes / 1440, "day"];
  return new Intl.RelativeTimeFormat("en").format(-Math.max(Math.round(count), 0), unit);
}

/** The first few, and how many more. Semicolons keep apart names that have commas. */
export function joined(items, most = 10) {
  const shown =
    items.length <= most + 1 ? items : [...items.slice(0, most), `${WHOLE.format(items.length - most)} more`];
  const between = items.slice(0, most).some((item) => item.includes(",")) ? "; " : ", ";
  return [shown.slice(0, -1).join(between), shown.at(-1)].filter(Boolean).join(" and ");
}
