// Plotly in the dashboard's style. It is large, so it is loaded only once a view has a chart.

import { h, save } from "./dom.js";

export const BLUE = "#0072b2";
export const ORANGE = "#c45200";
export const GREEN = "#00805d";
export const INK = "#1b2430";
export const QUIET = "#566170";
export const AXIS = { gridcolor: "#eceff3", zeroline: false, automargin: true, fixedrange: true, ticklabelstandoff: 6 };
export const FONT = { family: "Arial, Helvetica, sans-serif", size: 13, color: INK };
const SLIDE = { width: 1280, height: 720 };

/** Plotly reads markup in its labels, so all text from the data goes through this. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

let loading;

export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The charts could not be loaded."));
    };
    document.head.append(h("script", { src: "static/plotly/plotly.min.js", onload: resolve, onerror }));
  });
  return loading;
}

/** `figure(width, range)` gives Plotly's data and layout, for the range of x that is zoomed to. Plotly must be loaded. */
export function drawn(description, figure) {
  const node = h("div", { class: "chart", role: "img", "aria-label": description });
  let width;
  const draw = () => {
    const { data, layout } = figure(width, node.zoom);
    const config = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
    return Plotly.react(node, data, { height: 320, ...layout, width }, config);
  };
  const zoomed = (change) => {
    const ends = Object.keys(change).filter((name) => /^xaxis\d*\.range\[/.test(name));
    node.zoom = ends.length ? [...node.layout[ends[0].split(".")[0]].range] : undefined;
    draw();
  };
  const observer = new ResizeObserver(() => {
    if (!node.isConnected) return observer.disconnect();
    if (width === node.clientWidth) return;
    const isFirst = width === undefined;
    width = node.clientWidth;
    requestAnimationFrame(() => draw().then(() => isFirst && node.on?.("plotly_relayout", zoomed)));
  });
  observer.observe(node);
  return node;
}

export function chart(description, data, { xaxis, yaxis, ...layout } = {}) {
  const whole = {
    font: FONT,
    margin: { t: 10, r: 10, b: 10, l: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    dragmode: false,
    xaxis: { ...AXIS, ...xaxis },
    yaxis: { ...AXIS, rangemode: "tozero", ...yaxis },
    ...layout,
  };
  return drawn(description, () => ({ data, layout: whole }));
}

/** In the shape of a slide, whatever the screen's. `figure(width, height)` gives Plotly's data and layout. */
export async function savePicture(figure, stem, format) {
  const options = { ...SLIDE, format, scale: format === "png" ? 2 : 1, imageDataOnly: true };
  const content = await Plotly.toImage(figure(SLIDE.width, SLIDE.height), options);
  const bytes = format === "svg" ? content : Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  save(`${stem}.${format}`, new Blob([bytes], { type: format === "svg" ? "image/svg+xml" : "image/png" }));
}

export const line = (name, x, y, color, style = {}) => ({
  name,
  x,
  y,
  mode: "lines",
  line: { color, width: 2, ...style },
});

export const band = (name, x, low, high, opacity, color = BLUE) => ({
  name,
  x: [...x, ...x.toReversed()],
  y: [...low, ...high.toReversed()],
  mode: "none",
  fill: "toself",
  fillcolor: `rgba(${color.match(/\w\w/g).map((part) => parseInt(part, 16))}, ${opacity})`,
  hoverinfo: "skip",
});
