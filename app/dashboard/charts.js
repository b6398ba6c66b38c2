// Plotly in the dashboard's style. Plotly reads markup in its labels, so no name from the data is ever passed to it.

import { h } from "./dom.js";

export const BLUE = "#0072b2";
export const ORANGE = "#d55e00";
export const INK = "#1b2430";

const AXIS = { gridcolor: "#eceff3", zeroline: false, automargin: true, fixedrange: true, ticklabelstandoff: 6 };

export function chart(description, traces, { xaxis, yaxis, tall, ...layout } = {}) {
  const node = h("div", { class: tall ? "chart tall" : "chart", role: "img", "aria-label": description });
  const whole = {
    font: { family: "system-ui, sans-serif", size: 13, color: INK },
    margin: { t: 10, r: 10, b: 10, l: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    dragmode: false,
    xaxis: { ...AXIS, ...xaxis },
    yaxis: { ...AXIS, rangemode: "tozero", ...yaxis },
    ...layout,
  };
  const observer = new ResizeObserver(() => {
    if (!node.isConnected) observer.disconnect();
    else
      Plotly.react(
        node,
        traces,
        { ...whole, width: node.clientWidth, height: node.clientHeight },
        { displayModeBar: false },
      );
  });
  observer.observe(node);
  return node;
}

export const line = (name, x, y, color, style = {}) => ({
  name,
  x,
  y,
  mode: "lines",
  line: { color, width: 2, ...style },
});

export const band = (name, x, low, high, opacity) => ({
  name,
  x: [...x, ...x.toReversed()],
  y: [...low, ...high.toReversed()],
  mode: "none",
  fill: "toself",
  fillcolor: `rgba(0, 114, 178, ${opacity})`,
  hoverinfo: "skip",
});
