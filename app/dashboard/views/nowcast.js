// One series: what was reported, what it will become, and, for a past date, what it did become.

import { computed, download, get } from "../api.js";
import { BLUE, INK, ORANGE, band, chart, line } from "../charts.js";
import { chosenSeries, methodChoice, seriesChoice, windowChoice } from "../choices.js";
import { button, card, empty, h, notice, panel, quiet, table } from "../dom.js";
import { dateText, number, percent, seriesName, toDate, toDay } from "../format.js";
import { here, remember } from "../place.js";
import { Revisions } from "../revisions.js";

const QUANTILES = "0.025,0.25,0.5,0.75,0.975";
const HEADERS = ["Date", "Reported", "2.5%", "25%", "Median", "75%", "97.5%", "Became"];

export function nowcast(signal, chooser) {
  const query = () => {
    const { location, stratum } = chosenSeries(signal) ?? signal.series[0];
    const { method, window, as_of } = here();
    return { signal: signal.name, location, stratum, method, window, as_of };
  };
  const result = panel((turn) => draw(signal, query(), turn));
  const reload = () => result.load();
  const save = () =>
    download("nowcast", { ...query(), format: "csv", wait: 600 }).catch((error) =>
      result.prepend(notice(error.message, "error")),
    );
  return [
    h(
      "div",
      { class: "controls" },
      chooser,
      seriesChoice(signal, reload),
      windowChoice(signal, reload),
      methodChoice(signal, reload),
      button("Download CSV", save),
    ),
    result,
    card(null, timeControls(signal, reload)),
  ];
}

function timeControls({ report_dates: dates, settings }, changed) {
  const last = dates.length - 1;
  const upTo = (date) =>
    Math.max(
      dates.findLastIndex((one) => one <= date),
      0,
    );
  const shown = h("strong");
  const slider = h("input", {
    type: "range",
    min: 0,
    max: last,
    value: upTo(here().as_of ?? dates[last]),
    "aria-label": "As of",
  });
  let timer;
  const label = () => slider.setAttribute("aria-valuetext", (shown.textContent = dateText(dates[slider.value])));
  const moveTo = (position, delay) => {
    slider.value = position;
    label();
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!slider.isConnected) return;
      remember({ as_of: position < last ? dates[position] : null });
      changed();
    }, delay);
  };
  slider.addEventListener("input", () => moveTo(Number(slider.value), 250));
  label();
  const scored = upTo(toDate(toDay(dates[last]) - settings.target_lag));
  return h(
    "div",
    { class: "controls" },
    h("label", { class: "wide" }, h("span", {}, "Replay history: as it looked on ", shown), slider),
    button(`How did it do ${settings.target_lag} days ago?`, () => moveTo(scored, 0)),
    button("Newest", () => moveTo(last, 0)),
  );
}

async function draw(signal, query, turn) {
  const { settings } = signal;
  const body = await computed("nowcast", { ...query, quantiles: QUANTILES }, turn);
  const [series] = body.series;
  if (body.stale) turn.again(3);
  if (!series?.rows.length) return card(null, empty(`This series had no recent reports on ${dateText(body.as_of)}.`));

  const step = settings.cadence === "week" ? 7 : 1;
  const [asOf, newest] = [body.as_of, signal.last_report_date].map(toDay);
  const end = toDay(series.rows.at(-1).reference_date);
  const count = Math.ceil(Math.max(body.target_lag, 16 * step, 28) / step);
  const span = Array.from({ length: count }, (_, n) => end - (count - 1 - n) * step);
  const range = { start: toDate(span[0] - body.window * step), end: toDate(end) };
  const { rows } = await get(
    "history",
    { signal: signal.name, location: query.location, stratum: query.stratum, ...range },
    turn.signal,
  );
  const revisions = new Revisions(rows, settings);
  const target = (day) =>
    day + body.target_lag <= newest ? revisions.standing(day, day + body.target_lag, body.window) : null;

  const dates = series.rows.map((row) => row.reference_date);
  const level = (position) => series.rows.map((row) => row.values[position]);
  const became = dates.map((date) => target(toDay(date)));
  const isUnripe = (day) => day + body.target_lag > newest && asOf < newest;
  const soFar = dates.map(toDay).map((day) => (isUnripe(day) ? revisions.standing(day, newest, body.window) : null));
  const dots = (name, y, symbol) =>
    y.some((value) => value != null) && { name, x: dates, y, mode: "markers", marker: { color: INK, size: 6, symbol } };
  const traces = [
    band("95% interval", dates, level(0), level(4), 0.16),
    band("50% interval", dates, level(1), level(3), 0.3),
    line("Nowcast", dates, level(2), BLUE, { width: 2.5 }),
    line(
      "Reported",
      span.map(toDate),
      span.map((day) => revisions.standing(day, asOf, body.window)),
      ORANGE,
      { dash: "dot" },
    ),
    dots("What it became", became, "circle"),
    dots("Reported since, still open", soFar, "circle-open"),
  ];
  const summary = headline(series, body, settings);
  const cells = series.rows.map((row, n) => [
    row.reference_date,
    ...[row.reported, ...row.values, became[n]].map(number),
  ]);
  return card(
    null,
    h("h1", {}, summary),
    quiet(footing(series, body, became)),
    body.stale && notice("Stale: newer data is in, and its nowcast is not ready yet."),
    series.reason != null && notice(series.reason, series.status === "failed" ? "error" : ""),
    series.flags.map((flag) => notice(flag.reason)),
    chart(summary, traces.filter(Boolean), { tall: true, yaxis: { hoverformat: ",.4~r" } }),
    h("details", {}, h("summary", {}, "The numbers"), table("The nowcast", HEADERS, cells.toReversed())),
  );
}

function headline(series, { window }, { cadence }) {
  const row = series.rows.findLast((one) => one.reported != null) ?? series.rows.at(-1);
  const [low, , median, , high] = row.values.map(number);
  const period = window > 1 ? `the ${window} ${cadence}s to ` : cadence === "week" ? "the week of " : "";
  const reported = `${row.reported == null ? "Nothing" : number(row.reported)} reported for ${period}${dateText(row.reference_date)}.`;
  return series.method === "uncorrected"
    ? reported
    : `${reported} Expect ${median} (${low} to ${high}) in the end.`;
}

function footing(series, body, became) {
  const scored = series.rows.map((row, n) => [row.values, became[n]]).filter(([, value]) => value != null);
  const held = scored.filter(([values, value]) => values[0] <= value && value <= values[4]).length;
  return [
    `Series ${seriesName(series)}, as of ${dateText(body.as_of)}: values at lag ${body.target_lag}, by ${series.method}`,
    series.trained_through ? `, trained through ${dateText(series.trained_through)}. ` : ". ",
    scored.length > 0 &&
      `The 95% interval held ${held} of the ${scored.length} values that are now known (${percent(held / scored.length)}).`,
  ];
}
