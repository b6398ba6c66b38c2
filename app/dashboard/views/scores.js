// The Trust view's track record: how the nowcasts, their words and the forecasts turned out.

import { get, send } from "../api.js";
import { BLUE, GREEN, ORANGE, chart, line, loadPlotly } from "../charts.js";
import { button, card, details, empty, field, figures, h, notice, quiet, table } from "../dom.js";
import { counted, dateText, joined, number, percent, wholePeriods } from "../format.js";
import { here, remember } from "../place.js";
import { nameAmong } from "../series.js";

const HELPED = 0.95; // times the reports' error, or a baseline's
const HURT = 1.05;
const NEGLIGIBLE = 1e-6; // of the mean error, such as a rounding error in a series of zeros
const QUICK = 20_000; // vintages times series

/** A median is set against a report. The interval score of a nowcast would flatter it, since a report has no interval. */
function verdict({ median_error: median, uncorrected_error: uncorrected }) {
  const ratio = median / uncorrected;
  if (!uncorrected)
    return `There was nothing to correct: no report was revised${median ? ", but some medians were off" : ""}`;
  if (ratio < HELPED)
    return `Correcting has helped: the medians' error was ${percent(1 - ratio)} lower than the reports'`;
  if (ratio > HURT) return `Correcting has hurt: the medians' error was ${percent(ratio - 1)} higher than the reports'`;
  return "Correcting has made little difference: the medians erred about as much as the reports";
}

const total = (rows, part) => rows.reduce((sum, row) => sum + row.cells * part(row), 0);
const mean = (rows, name) => total(rows, (row) => row[name]) / total(rows, () => 1);

/** Mean scores for each whole period of lag, since releases of weeks and months fall on scattered days. */
function byPeriod(rows, cadence) {
  const periods = Map.groupBy(rows, (row) => wholePeriods(row.lag, cadence));
  return { lags: [...periods.keys()], by: (name) => [...periods.values()].map((some) => mean(some, name)) };
}

/** Unless others are chosen, all vintages are scored. If that is slow, the recent ones are, if any has a score. */
async function inRange(query, signal, turn) {
  const isQuick = signal.vintages * (query.location ? 1 : signal.series.length) <= QUICK;
  const { start = isQuick ? signal.first_report_date : undefined, end } = here();
  const found = await get("scores", { ...query, start, end }, turn.signal);
  if (start || end || found.methods[0]?.overall || found.start <= signal.first_report_date) return found;
  const whole = await get("scores", { ...query, start: signal.first_report_date }, turn.signal);
  return whole.methods[0]?.overall ? whole : found;
}

function rangeControls({ start, end }, signal, changed) {
  const choose = (range) => (remember(range), changed());
  const dates = h(
    "form",
    {
      class: "controls",
      onsubmit: (event) => (event.preventDefault(), choose(Object.fromEntries(new FormData(dates)))),
    },
    field("Vintages from", { type: "date", name: "start", value: start, required: true }),
    field("To", { type: "date", name: "end", value: end, required: true }),
    h("button", {}, "Score these"),
    button("The whole record", () => choose({ start: signal.first_report_date, end: null })),
  );
  return dates;
}

/** Where the medians were further off than the reports. */
function harm({ overall, by_lag: rows, by_series: bySeries }, { series, settings }) {
  const isHurt = (median, reported) => median > HURT * reported + NEGLIGIBLE * overall.median_error;
  const { lags, by } = byPeriod(rows, settings.cadence);
  const [medians, reports] = [by("median_error"), by("uncorrected_error")];
  const atLags = lags.filter((_, n) => isHurt(medians[n], reports[n])).map(String);
  const excess = (row) => row.median_error - row.uncorrected_error;
  const worst = bySeries
    .filter((row) => isHurt(row.median_error, row.uncorrected_error))
    .sort((a, b) => excess(b) - excess(a));
  const names = worst.map(
    (row) =>
      `${nameAmong(series, row, settings)} (${number(row.median_error)} against ${number(row.uncorrected_error)})`,
  );
  const places = [
    atLags.length > 0 && `At ${atLags.length > 1 ? "lags" : "a lag"} of ${joined(atLags)} ${settings.cadence}s.`,
    worst.length > 0 &&
      bySeries.length > 1 &&
      `In ${number(worst.length)} of ${counted(bySeries.length, "series", "series")}: ${joined(names, 6)}.`,
  ].filter(Boolean);
  return card(
    "Where correcting has hurt",
    places.length
      ? [quiet("Here the medians' mean error was over 5% above the reports'."), places.map((text) => h("p", {}, text))]
      : empty("At no lag and in no series was the medians' error over 5% above the reports'."),
  );
}

function statements(said) {
  const right = (share, count) =>
    count
      ? `${number(Math.round(share * count))} of ${number(count)} (${Math.floor(100 * share + 1e-9)}%)`
      : "never said";
  return card(
    "How often its words were right",
    said
      ? figures({
          "Growing or declining": right(said.firm_right, said.firm),
          "Likely growing or declining": right(said.likely_right, said.likely),
          ...(said.levels && { "The level": right(said.level_right, said.levels) }),
          "Brier score (a guess has 0.25)": number(said.brier),
        })
      : empty("No direction or level of these nowcasts can be checked yet."),
  );
}

export async function scores(query, signal, turn, onReplay, onRange) {
  const { cadence } = signal.settings;
  const [found] = await Promise.all([inRange(query, signal, turn), loadPlotly()]);
  const [record = {}] = found.methods;
  const { overall, by_lag: rows, by_horizon: horizons, nowcasts, served, replayed } = record;
  const hasTotals = !query.location && signal.totals.some((one) => !one.derived);
  const range = `between ${dateText(found.start)} and ${dateText(found.end)}`;
  const replay = ({ target }) =>
    send("POST", "replay", {
      signal: query.signal,
      method: query.method,
      window: query.window,
      start: found.start,
      end: found.end,
    }).then(
      () => (
        target.replaceWith(notice("Replaying. The scores appear when the jobs below have ended.", "good")),
        onReplay()
      ),
      (error) => target.after(notice(error.message, "error")),
    );
  const offer = [rangeControls(found, signal, onRange), h("p", {}, button(`Replay every vintage ${range}`, replay))];
  if (!overall) {
    const why = `No stored nowcast by ${query.method} ${range} has reached its target yet. A replay makes them for past vintages.`;
    return card(null, h("h1", {}, "It is not known yet whether correcting helps this signal"), h("p", {}, why), offer);
  }

  const { lags, by } = byPeriod(rows, cadence);
  const errors = [
    line("Nowcast's median", lags, by("median_error"), BLUE),
    line("As reported", lags, by("uncorrected_error"), ORANGE, { dash: "dot" }),
  ];
  return [
    card(
      null,
      h("h1", {}, verdict(overall)),
      quiet(
        `Both are mean absolute errors. They are of ${counted(nowcasts, "nowcast")} by ${query.method} ${range}, each made from what was known on its day: ` +
          `${served} as they were served at the time, and ${replayed} replayed since.`,
        hasTotals && " A total counts like any other series.",
      ),
      figures({
        "Values scored": number(overall.cells),
        "Error of the medians": number(overall.median_error),
        "Error of the reports": number(overall.uncorrected_error),
        "Weighted interval score": number(overall.wis),
        "In the 50% interval": percent(overall.cover_50),
        "In the 95% interval": percent(overall.cover_95),
      }),
      offer,
    ),
    h("div", { class: "pair" }, harm(record, signal), statements(record.direction)),
    errorAndCoverage("by lag", `Lag in ${cadence}s`, errors, by),
    horizons.length > 0 && forecastScores(horizons, cadence),
  ];
}

/** The first of the `errors` is Lagcast's own, and `by(name)` gives a score at each of its positions. */
function errorAndCoverage(what, axis, errors, by) {
  const [{ x, line: own }] = errors;
  const xaxis = { title: { text: axis }, dtick: x.at(-1) - x[0] < 6 ? 1 : undefined };
  const shapes = [0.5, 0.95].map((y) => ({
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: y,
    y1: y,
    line: { width: 1, dash: "dot" },
  }));
  const coverage = [
    line("95% interval", x, by("cover_95"), own.color),
    line("50% interval", x, by("cover_50"), own.color, { dash: "dash" }),
  ];
  const visible = (trace) => (x.length > 1 ? trace : { ...trace, mode: "lines+markers" });
  const titled = (title, lines, layout) => card(title, chart(title, lines.map(visible), { xaxis, ...layout }));
  return h(
    "div",
    { class: "pair" },
    titled(`Error ${what}`, errors, { yaxis: { hoverformat: ".3~r" } }),
    titled(`Coverage ${what}`, coverage, { yaxis: { tickformat: ".0%", range: [0, 1.03] }, shapes }),
  );
}

function forecastVerdict(wis, flat) {
  if (wis < HELPED * flat) return `The forecasts' error was ${percent(1 - wis / flat)} lower than a flat baseline's`;
  if (wis <= HURT * flat) return "The forecasts erred about as much as a flat baseline";
  return `The forecasts' error was ${flat ? `${percent(wis / flat - 1)} ` : ""}higher than a flat baseline's`;
}

function forecastScores(rows, cadence) {
  const by = (name) => rows.map((row) => row[name]);
  const errors = [
    line("Forecast (WIS)", by("horizon"), by("wis"), GREEN),
    line("Flat baseline", by("horizon"), by("baseline_wis"), ORANGE, { dash: "dot" }),
  ];
  const headers = ["Horizon", "Values scored", "WIS", "Flat baseline", "In the 50% interval", "In the 95% interval"];
  const cells = rows.map((row) => [
    counted(row.horizon, cadence),
    ...[row.cells, row.wis, row.baseline_wis].map(number),
    ...[row.cover_50, row.cover_95].map(percent),
  ]);
  return [
    card(
      forecastVerdict(mean(rows, "wis"), mean(rows, "baseline_wis")),
      quiet(
        "Dates after a series' newest report are forecasts, and the scores above leave them out. " +
          "The baseline expects no change from the same corrected series.",
      ),
      details("The numbers", table("Forecast scores by horizon", headers, cells)),
    ),
    errorAndCoverage("of the forecasts, by horizon", `Horizon in ${cadence}s after the newest report`, errors, by),
  ];
}
