// How reports come in, and what has gone wrong with them.

import { get } from "../api.js";
import { BLUE, band, chart, line, loadPlotly } from "../charts.js";
import { chosenSeries, seriesChoice } from "../choices.js";
import { card, controls, empty, figures, h, notice, panel, quiet, table } from "../dom.js";
import { PERIOD_DAYS, counted, dateText, datesText, days, joined, number, percent, wholePeriods } from "../format.js";
import { fileLink } from "../links.js";
import { nameAmong } from "../series.js";

export function backfill(signal, chooser) {
  const { settings, series } = signal;
  const result = panel(async (turn) => {
    const { location, stratum } = chosenSeries(series) ?? {};
    const query = { signal: signal.name, location, stratum };
    const [found] = await Promise.all([get("diagnostics", query, turn.signal), loadPlotly()]);
    const charts = [triangle(found, settings), completeness(found, settings, query)];
    return [summary(found, signal), h("div", { class: "pair" }, charts, missed(found, signal), dumps(found, signal))];
  });
  return [
    controls(
      chooser,
      seriesChoice(series, settings, () => result.load(), { orAll: true }),
    ),
    result,
  ];
}

function summary(found, { settings, series }) {
  const { kind } = settings;
  const [start] = found.by_lag;
  const [share, error] = [found.first_report_share, found.first_report_error];
  const first =
    kind === "count" ? `holds ${percent(share)} of its final count` : `is off by ${percent(error)} of its final size`;
  return card(
    null,
    h("h1", {}, share == null ? "How reports come in" : `A date's first report ${first}`),
    kind === "count" &&
      start &&
      share != null &&
      percent(start.share) !== percent(share) &&
      quiet(
        `First reports come at different lags. At the shortest, ${days(start.lag)}, they hold ${percent(start.share)}, and the curve below starts there.`,
      ),
    figures({
      "Within 5% after": days(found.settles_at),
      [`Revised after lag ${found.target_lag}`]: percent(found.revised_after_target),
      "Suggested target lag": days(found.suggested_target_lag),
    }),
    found.left_out.length > 0 &&
      quiet(
        `Left out, since other series hold the same cases: ${joined(found.left_out.map((one) => nameAmong(series, one, settings)))}.`,
      ),
    found.warnings.map((text) => notice(text)),
  );
}

/** Releases of weeks and months fall on few of the days, so their lags are put together by period. */
function byPeriod({ reference_dates: dates, lags, added }, cadence) {
  const periods = Map.groupBy(lags.keys(), (k) => wholePeriods(lags[k], cadence));
  const sum = (row, some) => some.reduce((total, k) => (row[k] == null ? total : total + row[k]), null);
  const values = [...periods.values()].map((some) => added.map((row) => sum(row, some)));
  return { x: dates, y: [...periods.keys()], values };
}

function triangle(found, { cadence, kind }) {
  const title = "The reporting triangle";
  const { x, y, values } = byPeriod(found.triangle, cadence);
  if (!y.length) return card(title, empty("It takes two vintages to see a revision."));
  const largest = Math.max(...values.flat().map(Math.abs)) || 1;
  const shade = (value) => (value == null ? null : Math.sign(value) * Math.sqrt(Math.abs(value) / largest));
  const ticks = [-largest, -largest / 4, 0, largest / 4, largest];
  const map = {
    type: "heatmap",
    x,
    y,
    z: values.map((row) => row.map(shade)),
    customdata: values,
    zmin: -1,
    zmax: 1,
    colorscale: [
      [0, "#8c3a00"],
      [0.5, "#ffffff"],
      [0.75, "#3f97c9"],
      [1, "#02304d"],
    ],
    colorbar: { thickness: 10, outlinewidth: 0, tickvals: ticks.map(shade), ticktext: ticks.map(number) },
    hoverongaps: false,
    hovertemplate: "%{x}, lag %{y}: %{customdata:+,.4~r}<extra></extra>",
  };
  const layout = {
    hovermode: "closest",
    plot_bgcolor: "#e4e7eb",
    xaxis: { showgrid: false },
    yaxis: { title: { text: `Lag in ${cadence}s` }, showgrid: false },
  };
  return card(
    title,
    quiet(
      `What each vintage ${kind === "value" ? "changed in" : "added to"} each date. Grey had no vintage, and a dark diagonal is a backlog.`,
    ),
    chart(title, [map], layout),
  );
}

function completeness({ by_lag: all, target_lag: targetLag, as_of: asOf }, { cadence }, query) {
  const title = "Completeness by lag";
  const rows = all.filter((row) => row.lag <= targetLag);
  if (rows.length < 2) return card(title, empty("No date has been followed for long enough yet."));
  const lags = rows.map((row) => row.lag / PERIOD_DAYS[cadence]);
  const level = (position) => rows.map((row) => row.bands[position]);
  const traces = [
    band("80% of dates", lags, level(0), level(4), 0.16),
    band("50% of dates", lags, level(1), level(3), 0.3),
    line(
      "Overall",
      lags,
      rows.map((row) => row.share),
      BLUE,
    ),
  ];
  const layout = {
    xaxis: { title: { text: `Lag in ${cadence}s` }, hoverformat: ".1~f" },
    yaxis: { tickformat: ".0%" },
  };
  const delays = (label, format) =>
    fileLink(label, "delays", { ...query, format }, `${query.signal}-delays-${asOf}.${format}`);
  return card(
    title,
    quiet("The share of the final value that a vintage held at each lag. A day with no vintage does not count."),
    chart(title, traces, layout),
    quiet("Each series' current delays, as ", delays("a table", "csv"), " or ", delays("a plot", "png"), "."),
  );
}

/** Those with no vintage between them are one pause. */
function missed({ missed_vintages: dates }, { report_dates: vintages }) {
  const pauses = [...Map.groupBy(dates, (date) => vintages.findLast((vintage) => vintage < date)).values()].reverse();
  const rows = pauses.map((pause) => [datesText(pause[0], pause.at(-1)), counted(pause.length, "vintage")]);
  return card("Missed vintages", rows.length ? table("Missed vintages", ["Expected", "Missed"], rows) : empty("None."));
}

function dumps(found, { series, settings }) {
  const rows = found.dumps
    .toReversed()
    .map((one) => [
      dateText(one.report_date),
      number(one.added),
      number(one.expected),
      one.series,
      nameAmong(series, one, settings),
    ]);
  const headers = ["Published", "Changed by", "Usual", "Series", "Largest in"];
  return card(
    "Unusually large revisions",
    rows.length ? table("Unusually large revisions", headers, rows) : empty("None."),
  );
}
