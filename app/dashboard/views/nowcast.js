// A chart fit for a slide: what was reported, what it will become, and, for a past date, what it has become.

import { drawn, loadPlotly, savePicture } from "../charts.js";
import { chosenSeries, kept, methodChoice, named, seriesChoice, timeControls, windowChoice } from "../choices.js";
import { csv } from "../csv.js";
import { button, card, controls, details, empty, fill, h, notice, panel, quiet, save, select, table } from "../dom.js";
import { amount, number } from "../format.js";
import { LEVELS, picture } from "../picture.js";
import { here, remember } from "../place.js";
import { PER, everySeries, overdueText, seriesId, seriesName } from "../series.js";
import { slide } from "../slide.js";

const MOST_PANELS = 9;
const EVERYTHING = 50_000; // days
const SPANS = [
  [42, "6 weeks"],
  [91, "3 months"],
  [182, "6 months"],
  [365, "1 year"],
  [730, "2 years"],
  [1826, "5 years"],
  [3652, "10 years"],
  [EVERYTHING, "Everything"],
];
const YEARS = [0, 1, 2, 3, 5].map((count) => [count, count || "None"]);
const SHOWN_OR_HIDDEN = [
  ["shown", "Shown"],
  ["hidden", "Hidden"],
];
const USUAL_PERIODS = { day: 91, week: 182, month: 730, quarter: 1826 };

/** The days that the chart may reach back. Open dates are always shown, so shorter spans are left out. */
function spans({ cadence, target_lag: lag }) {
  const choices = SPANS.filter(([days]) => days >= lag);
  return { choices, usual: choices.find(([days]) => days >= Math.max(USUAL_PERIODS[cadence], 1.5 * lag))[0] };
}

function asked({ settings }) {
  const { method, window, as_of, past, measure, by, years, levels } = here();
  const isWeekly = by !== "day" && window !== "1";
  return {
    method,
    as_of,
    isWeekly,
    window: isWeekly ? window : 1,
    past: Number(past) || spans(settings).usual,
    years: YEARS.some(([count]) => count === Number(years)) ? Number(years) : 0,
    hasLevels: levels !== "hidden",
    measure: ["rate", "rt"].includes(measure) ? measure : "amount",
  };
}

function compared(all) {
  const ids = here().beside?.split("\n") ?? [];
  return ids.map((id) => all.find((one) => seriesId(one) === id)).filter(Boolean);
}

export function nowcast(signal, chooser) {
  const { settings } = signal;
  const all = everySeries(signal);
  const chosen = () => [...new Set([chosenSeries(all) ?? all[0], ...compared(all)])].slice(0, MOST_PANELS);
  const result = panel(async (turn) => {
    const [shown] = await Promise.all([picture(signal, chosen(), asked(signal), turn), loadPlotly()]);
    if (shown.isStale) turn.again(3);
    const overdue = !shown.isStale && overdueText(signal, shown.asOf, here().as_of);
    return [overdue && notice(overdue), shownAsCard(signal, shown)];
  });
  const reload = () => result.load();
  const measures = [
    ["amount", settings.kind === "count" ? "Counts" : "Values"],
    settings.kind === "count" && ["rate", `Rate per ${number(PER)}`],
    settings.generation_time && ["rt", "Rt"],
  ].filter(Boolean);
  const steps = [
    ["week", "By week"],
    ["day", "By day"],
  ];
  const setStep = (by) => (remember({ by, window: null }), reload());
  return [
    controls(
      chooser,
      seriesChoice(all, settings, reload),
      measures.length > 1 && kept("Show", "measure", measures, reload),
      settings.cadence === "day"
        ? select("Step", steps, asked(signal).isWeekly ? "week" : "day", setStep)
        : windowChoice(signal, reload, settings.windows.includes(1) && 1),
      kept("Reach back", "past", spans(settings).choices, reload, spans(settings).usual),
      kept("Earlier years", "years", YEARS, reload, 0),
      settings.thresholds && kept("Levels", "levels", SHOWN_OR_HIDDEN, reload, "shown"),
      methodChoice(signal, reload),
      all.length > 1 && comparison(all, settings, reload),
    ),
    result,
    card(null, timeControls(signal, reload)),
  ];
}

function comparison(all, settings, changed) {
  const chips = h("span", { class: "controls" });
  const keep = (ids) => {
    remember({ beside: [...new Set(ids)].slice(1 - MOST_PANELS).join("\n") });
    list();
    changed();
  };
  const ids = () => compared(all).map(seriesId);
  const without = (one) => () => (
    keep(ids().filter((id) => id !== seriesId(one))),
    adding.querySelector("select").focus()
  );
  const chip = (one) =>
    button(`${seriesName(one, settings)} ✕`, without(one), { "aria-label": `Remove ${seriesName(one, settings)}` });
  const list = () => fill(chips, compared(all).map(chip));
  const adding = select("Compare with", named(all, settings), seriesId(all[1]));
  list();
  return controls(
    adding,
    button("Add", () => keep([...ids(), adding.querySelector("select").value])),
    chips,
  );
}

function shownAsCard(signal, shown) {
  const { panels, missing } = shown;
  if (!panels.length)
    return card(
      null,
      h("h1", {}, "Nothing to draw"),
      missing.map((text) => empty(text)),
    );
  const picture = drawn(`${shown.title}. ${shown.subtitle} ${shown.notes.join(" ")}`, (width, range) =>
    slide({ ...shown, range }, width),
  );
  const stem = `${signal.name}-${shown.asOf}`;
  const zoomed = (width, height) => slide({ ...shown, range: picture.zoom }, width, height);
  const saving = (format) => button(`Save as ${format.toUpperCase()}`, () => savePicture(zoomed, stem, format));
  return card(
    null,
    h("h1", { class: "unseen" }, shown.title),
    missing.map((text) => notice(text)),
    picture,
    controls(
      saving("png"),
      saving("svg"),
      button("Save as CSV", () => save(`${stem}.csv`, csv(records(shown)))),
      h("span", { class: "quiet mouse" }, "Drag across the chart to zoom, and double-click to go back."),
    ),
    details("The numbers", numbers(shown)),
  );
}

function records({ panels, asOf, unit, hasForecast }) {
  const last = (cell) => (hasForecast ? [cell] : []);
  const header = [
    "location",
    "stratum",
    "name",
    "reference_date",
    "as_of",
    "unit",
    "reported",
    ...LEVELS.map((level) => `q${level}`),
    ...last("estimate"),
  ];
  const rows = panels.flatMap(({ series: { location, stratum, name }, rows }) =>
    rows.map(({ date, reported, values, isForecast }) =>
      [location, stratum, name, date, asOf, unit, reported].concat(values, last(isForecast ? "forecast" : "nowcast")),
    ),
  );
  return [header, ...rows];
}

function numbers({ panels, hasForecast }) {
  const third = (cell) => (hasForecast ? [cell] : []);
  const rows = panels.flatMap(({ name, rows, shownAs }) =>
    rows
      .slice(-400)
      .toReversed()
      .map((row) => [
        name,
        row.date,
        ...third(row.isForecast ? "Forecast" : "Nowcast"),
        ...[row.reported, ...row.values].map((value) => amount(value, shownAs)),
      ]),
  );
  const headers = ["Series", "Date", ...third("Estimate"), "Reported", "2.5%", "25%", "Median", "75%", "97.5%"];
  return table(hasForecast ? "The nowcast and the forecast" : "The nowcast", headers, rows);
}
