// The nowcast as a picture that stands by itself: a title, a panel for each series, its warnings and its source.

import { AXIS, BLUE, FONT, GREEN, INK, ORANGE, QUIET, band, line, plain } from "./charts.js";
import { amount } from "./format.js";

const LETTER = 0.53; // its mean width, as a share of the font's size
const LEADING = 1.3;
const EARLIER_DASHES = ["solid", "longdash", "dash", "dashdot", "dot"];
const FORECAST_ROOM = 0.6; // above and below all else, as a share of its height, for a forecast's intervals

function wrapped(text, width, size) {
  const most = Math.floor(width / (LETTER * size));
  return text.match(new RegExp(`\\S.{0,${most - 1}}(?=\\s|$)|\\S{1,${most}}`, "g")) ?? [];
}

function block(texts, width, size, color) {
  const lines = texts.flatMap((text) => wrapped(text, width, size));
  const note = { text: lines.map(plain).join("<br>"), font: { size, color }, align: "left", showarrow: false };
  return {
    height: lines.length * size * LEADING + 4,
    note: { ...note, xref: "paper", yref: "paper", xanchor: "left" },
  };
}

const dates = (rows) => rows.map((row) => row.date);
const level = (position, rows) => rows.map((row) => row.values[position]);

const median = (name, rows, color, dash) => ({
  ...line(name, dates(rows), level(2, rows), color, { width: 2.5, dash }),
  mode: rows.length > 1 ? "lines" : "markers",
  marker: { color },
});

const bands = (lead, rows, color) => [
  band(`${lead}95% interval`, dates(rows), level(0, rows), level(4, rows), 0.16, color),
  band(`${lead}50% interval`, dates(rows), level(1, rows), level(3, rows), 0.3, color),
];

/** It is joined to the nowcast's last date, and has one entry in the legend. */
function forecastTraces(all) {
  const rows = all.filter((row) => row.isForecast);
  if (!rows.length) return [];
  const joined = all.slice(-rows.length - 1);
  const unlisted = bands("Forecast, ", joined, GREEN).map((trace) => ({ ...trace, showlegend: false }));
  const dashed = median("Forecast", joined, GREEN, "dash");
  return [...unlisted, dashed].map((trace) => ({ ...trace, legendgroup: "Forecast" }));
}

/** One unseen line has them all. With one for each, Plotly would give a forecast's date the nowcast's last value too. */
function tooltips(rows, name, shownAs) {
  const text = rows.map((row) =>
    [
      `${row.isForecast ? "Forecast" : name}: ${row.text}`,
      row.reported != null && `Reported: ${amount(row.reported, shownAs)}`,
      row.today != null && `As reported today: ${amount(row.today, shownAs)}`,
    ]
      .filter(Boolean)
      .join("<br>"),
  );
  const unseen = { opacity: 0, showlegend: false, hovertemplate: "%{text}<extra></extra>" };
  return { ...line("Tooltips", dates(rows), level(2, rows), INK), text, ...unseen };
}

function traces({ rows: all, shownAs, earlier = [] }, isRt) {
  const name = isRt ? "Rt" : "Nowcast";
  const rows = all.filter((row) => !row.isForecast);
  const open = rows.slice(Math.max(rows.findIndex((row) => row.values[0] < row.values[4]) - 1, 0));
  const reported = line(
    "Reported",
    dates(rows),
    rows.map((row) => row.reported),
    ORANGE,
    { dash: "dot" },
  );
  const today = { name: "As reported today", x: dates(all), y: all.map((row) => row.today), mode: "markers" };
  const seen = [
    ...earlier.map(({ name, rows }, n) =>
      line(
        name,
        dates(rows),
        rows.map((row) => row.value),
        "#7b8592",
        { width: 1.2, dash: EARLIER_DASHES[n] },
      ),
    ),
    ...bands("", open, BLUE),
    median(name, rows, BLUE),
    !isRt && reported,
    ...forecastTraces(all),
    today.y.some((value) => value != null) && { ...today, marker: { color: INK, size: 5 } },
  ].filter(Boolean);
  return [...seen.map((trace) => ({ ...trace, hoverinfo: "skip" })), tooltips(all, name, shownAs)];
}

/** A line where each level begins. A name is left out where it would lie on that of a higher level. */
function thresholdMarks(thresholds, id, [low, high], height, size) {
  const shown = thresholds.filter(([, bound]) => low <= bound && bound <= high).sort((a, b) => a[1] - b[1]);
  const where = { xref: `x${id} domain`, yref: `y${id}` };
  const hasRoom = ([, bound], n) => (((shown[n + 1]?.[1] ?? Infinity) - bound) * height) / (high - low) > 0.9 * size;
  const style = {
    font: { size: 0.9 * size, color: QUIET },
    showarrow: false,
    xanchor: "left",
    yanchor: "bottom",
    borderpad: 0,
  };
  return {
    lines: shown.map(([, y]) => ({
      ...where,
      type: "line",
      x0: 0,
      x1: 1,
      y0: y,
      y1: y,
      layer: "below",
      line: { width: 1, color: "#8a94a1" },
    })),
    names: shown.filter(hasRoom).map(([name, y]) => ({ ...where, ...style, text: plain(name), x: 0, y })),
  };
}

/** Plotly sets the entries in one line if they fit, and otherwise in columns as wide as the widest. */
function legendLines(names, width, size) {
  const widths = names.map((name) => 45 + name.length * LETTER * size);
  if (widths.reduce((sum, part) => sum + part) <= width) return 1;
  return Math.ceil(names.length / Math.max(Math.floor(width / Math.max(...widths)), 1));
}

/**
 * Of the values within the dates that are zoomed to. It always holds zero, or for Rt one. Of a forecast it holds the
 * median, and only so much of the intervals that the rest can still be read. It holds the next level if that is near.
 */
function extent(panels, range, isRt) {
  const isShown = ({ date }) => !range || (range[0] <= date && date <= range[1]);
  const rows = panels.flatMap((panel) => panel.rows.filter(isShown));
  const earlier = panels.flatMap((panel) => panel.earlier ?? []).flatMap((year) => year.rows.filter(isShown));
  const ends = (drawn) => {
    const values = rows
      .flatMap((row) => [...drawn(row), row.reported, row.today])
      .concat(earlier.map((row) => row.value));
    return [Math.min, Math.max].map((end) => values.reduce((most, value) => end(most, value ?? most), Number(isRt)));
  };
  const [least, most] = ends((row) => (row.isForecast ? [row.values[2]] : row.values));
  const [lowest, highest] = ends((row) => row.values);
  const spare = FORECAST_ROOM * (most - least) || Infinity;
  const [low, top] = [Math.max(lowest, least - spare), Math.min(highest, most + spare)];
  const bounds = panels.flatMap((panel) => panel.thresholds ?? []).map(([, bound]) => bound);
  const next = Math.min(...bounds.filter((bound) => bound > top));
  const high = next < 2 * top ? next : top;
  const room = 0.05 * (high - low || 1);
  return [low && low - room, high + room];
}

/**
 * `panels` have a `name`, `shownAs` and `rows` of `{date, isForecast, values, text, reported, today}`, with five
 * levels in `values`. They may have `thresholds` and `earlier` years. Without a `height`, the picture is as tall as it needs.
 */
export function slide({ title, subtitle, notes, panels, isRt, isShared, tickformat, range }, width, height) {
  const size = height ? 17 : width < 500 ? 12 : 13;
  const [left, right] = [4.4 * size, 1.5 * size];
  const indent = height ? 16 : 0;
  const [head, sub, foot] = [
    block([title], width - 2 * indent, 1.45 * size, INK),
    block([subtitle], width - 2 * indent, size, QUIET),
    block(notes, width - 2 * indent, 0.9 * size, QUIET),
  ];
  const columns = width < 640 ? 1 : Math.min(panels.length, panels.length === 4 ? 2 : 3);
  const rows = Math.ceil(panels.length / columns);
  const isGrid = panels.length > 1;
  const drawn = panels.map((panel) => traces(panel, isRt));
  const toList = new Set(drawn.flat().flatMap((trace) => (trace.showlegend === false ? [] : trace.name)));
  const legend = (1 + 1.6 * legendLines([...toList], width - left - right, size)) * size;
  const [top, bottom] = [indent + head.height + sub.height + legend, 3.2 * size + foot.height + indent];
  const plot = height ? height - top - bottom : isGrid ? 230 * rows : width < 500 ? 240 : 380;
  const [across, down, heading] = [left / (width - left - right), (3.4 * size) / plot, (isGrid * 1.8 * size) / plot];

  const layout = {
    font: { ...FONT, size },
    height: top + plot + bottom,
    margin: { t: top, b: bottom, l: left, r: right, autoexpand: false },
    legend: { orientation: "h", x: 0, y: 1 + 6 / plot, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must be able to scroll past.
    shapes: [],
    annotations: [
      { ...head.note, x: 0, xshift: indent - left, y: 1, yanchor: "top", yshift: top - indent },
      { ...sub.note, x: 0, xshift: indent - left, y: 1, yanchor: "top", yshift: top - indent - head.height },
      { ...foot.note, x: 0, xshift: indent - left, y: 0, yanchor: "bottom", yshift: indent - bottom },
    ],
  };
  const data = panels.flatMap((panel, n) => {
    const [id, column, row] = [n ? n + 1 : "", n % columns, Math.floor(n / columns)];
    const [wide, tall] = [(1 + across) / columns, (1 + down) / rows];
    const xs = [column * wide, Math.min((column + 1) * wide - across, 1)];
    const ys = [Math.max(1 - (row + 1) * tall + down, 0), 1 - row * tall - heading];
    const axis = { ...AXIS, automargin: false };
    layout[`xaxis${id}`] = { ...axis, type: "date", domain: xs, anchor: `y${id}`, fixedrange: false, tickangle: 0 };
    layout[`yaxis${id}`] = { ...axis, domain: ys, anchor: `x${id}`, tickformat };
    Object.assign(layout[`xaxis${id}`], n ? { matches: "x" } : { range }, {
      nticks: Math.floor(width / columns / (6 * size)),
    });
    Object.assign(layout[`yaxis${id}`], {
      range: extent(isShared ? panels : [panel], range, isRt),
      zeroline: true,
      zerolinecolor: "#c3cad3",
    });
    if (isRt)
      layout.shapes.push({
        type: "line",
        xref: `x${id} domain`,
        yref: `y${id}`,
        x0: 0,
        x1: 1,
        y0: 1,
        y1: 1,
        line: { width: 1, dash: "dash", color: QUIET },
      });
    const marks = thresholdMarks(panel.thresholds ?? [], id, layout[`yaxis${id}`].range, (ys[1] - ys[0]) * plot, size);
    layout.shapes.push(...marks.lines);
    layout.annotations.push(...marks.names);
    const boundary = panel.rows.at(-1).isForecast && panel.rows.findLast((row) => !row.isForecast)?.date;
    if (boundary)
      layout.shapes.push({
        type: "line",
        xref: `x${id}`,
        yref: `y${id} domain`,
        x0: boundary,
        x1: boundary,
        y0: 0,
        y1: 1,
        line: { width: 1, color: QUIET },
      });
    if (isGrid) {
      const [name = ""] = wrapped(panel.name, (width - left) / columns - size, size);
      layout.annotations.push({
        ...sub.note,
        text: plain(name),
        font: { size, color: INK, weight: 700 },
        x: xs[0],
        y: ys[1],
        yanchor: "bottom",
      });
    }
    return drawn[n].map((trace) => ({
      legendgroup: trace.name,
      ...trace,
      xaxis: `x${id}`,
      yaxis: `y${id}`,
      showlegend: toList.delete(trace.name), // true only the first time
    }));
  });
  return { data, layout };
}
