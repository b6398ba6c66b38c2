// Numbers, dates and names as text.

const DAY = 86_400_000;

export const toDay = (date) => Date.parse(date) / DAY;
export const toDate = (day) => new Date(day * DAY).toISOString().slice(0, 10);

export const dateText = (date) =>
  new Date(date).toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });

export function number(value) {
  if (value == null) return "–";
  return value.toLocaleString(
    "en-US",
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const days = (count) => (count == null ? "not yet known" : `${count} day${count === 1 ? "" : "s"}`);
export const seriesName = ({ location, stratum }) => (stratum === "all" ? location : `${location}, ${stratum}`);
export const seriesId = ({ location, stratum }) => JSON.stringify([location, stratum]);

export function ago(time) {
  const minutes = (Date.now() - Date.parse(time)) / 60_000;
  const [count, unit] =
    minutes < 120 ? [minutes, "minute"] : minutes < 2880 ? [minutes / 60, "hour"] : [minutes / 1440, "day"];
  return new Intl.RelativeTimeFormat("en").format(-Math.max(Math.round(count), 0), unit);
}
