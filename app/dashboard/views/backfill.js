// How reports come in, and what has gone wrong with them.

import { get } from "../api.js";
import { BLUE, band, chart, line } from "../charts.js";
import { chosenSeries, seriesChoice } from "../choices.js";
import { card, empty, figures, h, notice, panel, quiet, table } from "../dom.js";
import { dateText, days, number, percent, seriesName } from "../format.js";

export function backfill(signal, chooser) {
  const result = panel(async (turn) => {
    const { location, stratum } = chosenSeries(signal) ?? {};
    const found = await get("diagnostics", { signal: signal.name, location, stratum }, turn.signal);
    return [
      summary(found),
      h("div", { class: "pair" }, triangle(found), completeness(found), missed(found), dumps(found)),
    ];
  });
  return [
    h(
      "div",
      { class: "controls" },
      chooser,
      seriesChoice(signal, () => result.load(), { orAll: true }),
    ),
    result,
  ];
}

function summary(found) {
  const [first] = found.by_lag;
  return card(
    null,
    h("h1", {}, "How reports come in"),
    figures({
      [first ? `Reported at lag ${first.lag}` : "Reported at first"]: percent(first?.share),
      "Within 5% after": days(found.settles_at),
      [`Revised after lag ${found.target_lag}`]: percent(found.revised_after_target),
      "Suggested target lag": days(found.suggested_target_lag),
    }),
    found.warnings.map((text) => notice(text)),
  );
}

function triangle({ triangle: { reference_dates: x, lags: y, added } }) {
  const title = "The reporting triangle";
  if (!y.length) return card(title, empty("It takes two vintages to see a revision."));
  const values = y.map((_, lag) => added.map((row) => row[lag]));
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
    plot_bgcolor: "#d5d9de",
    xaxis: { showgrid: false },
    yaxis: { title: { text: "Lag in days" }, showgrid: false },
  };
  return card(
    title,
    quiet("What each vintage added to each date. Grey had no vintage, and a dark diagonal is a dump."),
    chart(title, [map], layout),
  );
}

function completeness({ by_lag: all, target_lag: targetLag }) {
  const title = "Completeness by lag";
  const rows = all.filter((row) => row.lag <= targetLag);
  if (rows.length < 2) return card(title, empty("No date has been followed for long enough yet."));
  const lags = rows.map((row) => row.lag);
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
  const layout = { xaxis: { title: { text: "Lag in days" } }, yaxis: { tickformat: ".0%" } };
  return card(title, quiet("The share of the final value that had been reported."), chart(title, traces, layout));
}

function missed({ missed_vintages: dates }) {
  const weekday = (date) => new Date(date).toLocaleDateString("en", { weekday: "long", timeZone: "UTC" });
  const rows = dates.toReversed().map((date) => [dateText(date), weekday(date)]);
  return card(
    "Missed vintages",
    rows.length ? table("Missed vintages", ["Expected on", "Weekday"], rows) : empty("None."),
  );
}

function dumps(found) {
  const rows = found.dumps
    .toReversed()
    .map((one) => [dateText(one.report_date), number(one.added), number(one.expected), one.series, seriesName(one)]);
  const headers = ["Published", "Added", "Usual", "Series", "Largest in"];
  return card("Backlog dumps", rows.length ? table("Backlog dumps", headers, rows) : empty("None."));
}
