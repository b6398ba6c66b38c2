// How past nowcasts and forecasters did, and the state of the models.

import { computed, get, send } from "../api.js";
import { BLUE, GREEN, ORANGE, chart, line, loadPlotly } from "../charts.js";
import { chosenSeries, methodChoice, seriesChoice, windowChoice } from "../choices.js";
import { button, card, controls, details, empty, figures, h, notice, panel, quiet, table } from "../dom.js";
import { ago, counted, dateText, days, number, percent, toDay, wholePeriods } from "../format.js";
import { here } from "../place.js";

export function trust(signal, chooser) {
  const query = () => {
    const { location, stratum } = chosenSeries(signal.series) ?? {};
    return { signal: signal.name, location, stratum, method: here().method ?? signal.settings.methods[0] };
  };
  const record = panel((turn) =>
    scores({ ...query(), window: here().window }, signal.settings, turn, () => work.load()),
  );
  const board = panel((turn) => leaderboard(query(), turn));
  let wasBusy = false;
  const work = panel(async (turn) => {
    const lists = ["running", "queued", "failed"].map((status) =>
      get("jobs", { signal: signal.name, status, limit: 20 }, turn.signal),
    );
    const [fitted, running, queued, failed] = await Promise.all([
      get("models", { signal: signal.name }, turn.signal),
      ...lists,
    ]);
    const isBusy = running.items.length + queued.items.length > 0;
    if (wasBusy && !isBusy) record.load({ silently: true });
    wasBusy = isBusy;
    turn.again(isBusy ? 2 : 30);
    return h("div", { class: "pair" }, models(fitted.items, signal), jobs([running, queued, failed]));
  });
  const reload = () => [record, board].forEach((one) => one.load());
  const choices = [
    seriesChoice(signal.series, signal.settings, reload, { orAll: true }),
    windowChoice(signal, reload),
    methodChoice(signal, reload),
  ];
  return [controls(chooser, choices), record, board, work];
}

function verdict({ wis, uncorrected_error: uncorrected }) {
  const ratio = wis / uncorrected;
  if (ratio < 0.95)
    return `Correcting has helped: the nowcasts' error was ${percent(1 - ratio)} lower than the reports'`;
  if (ratio > 1.05 && uncorrected)
    return `Correcting has not helped: the nowcasts' error was ${percent(ratio - 1)} higher than the reports'`;
  return uncorrected
    ? "Correcting has made little difference: the nowcasts erred about as much as the reports"
    : "There was nothing to correct: no report was revised";
}

const total = (rows, part) => rows.reduce((sum, row) => sum + row.cells * part(row), 0);
const mean = (rows, name) => total(rows, (row) => row[name]) / total(rows, () => 1);

/** Mean scores for each whole period of lag, since releases of weeks and months fall on scattered days. */
function byPeriod(rows, cadence) {
  const periods = Map.groupBy(rows, (row) => wholePeriods(row.lag, cadence));
  return { lags: [...periods.keys()], by: (name) => [...periods.values()].map((some) => mean(some, name)) };
}

async function scores(query, { cadence }, turn, onReplay) {
  const [found] = await Promise.all([get("scores", query, turn.signal), loadPlotly()]);
  const [{ overall, by_lag: rows, by_horizon: horizons, nowcasts, served, replayed } = {}] = found.methods;
  const replay = ({ target }) =>
    send("POST", "replay", {
      signal: query.signal,
      method: query.method,
      window: query.window,
      start: found.start,
    }).then(
      () => (
        target.replaceWith(notice("Replaying. The scores appear when the jobs below have ended.", "good")),
        onReplay()
      ),
      (error) => target.after(notice(error.message, "error")),
    );
  const offer = button(`Replay every vintage since ${dateText(found.start)}`, replay);
  if (!overall) {
    const why = `No stored nowcast by ${query.method} has reached its target yet. A replay makes them for past vintages.`;
    return card(null, h("h1", {}, "It is not known yet whether correcting helps this signal"), h("p", {}, why), offer);
  }

  const { lags, by } = byPeriod(rows, cadence);
  const errors = [
    line("Nowcast (WIS)", lags, by("wis"), BLUE),
    line("Uncorrected", lags, by("uncorrected_error"), ORANGE, { dash: "dot" }),
  ];
  return [
    card(
      null,
      h("h1", {}, verdict(overall)),
      quiet(
        `From ${nowcasts} nowcasts by ${query.method} since ${dateText(found.start)}, each made from what was known on its day: ` +
          `${served} as they were served at the time, and ${replayed} replayed since.`,
      ),
      figures({
        "Values scored": number(overall.cells),
        "Weighted interval score": number(overall.wis),
        "Uncorrected error": number(overall.uncorrected_error),
        "In the 50% interval": percent(overall.cover_50),
        "In the 95% interval": percent(overall.cover_95),
      }),
      offer,
    ),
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
  if (wis < 0.95 * flat) return `The forecasts' error was ${percent(1 - wis / flat)} lower than a flat baseline's`;
  if (wis <= 1.05 * flat) return "The forecasts erred about as much as a flat baseline";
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

async function leaderboard(query, turn) {
  const { models: standings } = await computed("leaderboard", query, turn);
  const title = "Hub leaderboard";
  if (!standings.length)
    return card(
      title,
      quiet("No forecasts of this signal can be scored. They go to ", h("code", {}, "POST /forecasts"), "."),
    );
  const rows = standings
    .toSorted((a, b) => a.rectified.relative_rank - b.rectified.relative_rank)
    .map(({ model, cells, reported, rectified }) => [
      rectified.relative_rank,
      model,
      ...[rectified.relative_wis, rectified.mae].map(number),
      reported.relative_rank,
      ...[reported.relative_wis, reported.mae, cells].map(number),
    ]);
  const headers = [
    "Rank",
    "Forecaster",
    "Relative WIS",
    "MAE",
    "Rank as reported",
    "Relative WIS as reported",
    "MAE as reported",
    "Forecasts",
  ];
  return card(
    title,
    quiet("Ranked against what recent values are expected to become, beside the ranking on the reports so far."),
    table(title, headers, rows),
  );
}

function models(fitted, signal) {
  const rows = fitted
    .filter((model) => model.standing)
    .map((model) => [
      model.method,
      model.window,
      days(toDay(signal.last_report_date) - toDay(model.trained_through)),
      ago(model.fitted_at),
      model.failed.length,
    ]);
  const headers = ["Method", "Window", "Behind the data", "Fitted", "Failed series"];
  return card("Models", rows.length ? table("Models", headers, rows) : empty("None has been fitted yet."));
}

function jobs(pages) {
  const rows = pages
    .flatMap((page) => page.items)
    .map((job) => [job.id, job.kind, job.arguments.method ?? "b2f", job.status, job.error ?? ago(job.created_at)]);
  const isCut = pages.some((page) => page.next_offset != null);
  const list = table("Jobs", ["Job", "Kind", "Method", "Status", "Since, or error"], rows);
  return card(
    "Jobs",
    rows.length ? list : empty("None is running, waiting or failed."),
    isCut && quiet("The newest 20 of each status."),
  );
}
