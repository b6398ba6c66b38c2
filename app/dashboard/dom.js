// Building blocks. Text only ever enters the page as text nodes, never as markup.

export function h(tag, attributes = {}, ...children) {
  const isDrawing = ["svg", "path", "g", "text", "title", "defs", "pattern", "rect"].includes(tag);
  const node = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ""));
  return node;
}

export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
export const quiet = (...children) => h("p", { class: "quiet" }, children);
export const empty = (...children) => h("p", { class: "state" }, children);
export const button = (text, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, text);

export const notice = (text, kind = "") =>
  h("p", { class: `notice ${kind}`, role: kind === "error" ? "alert" : "status" }, text);

export const figures = (named) =>
  h(
    "dl",
    { class: "figures" },
    Object.entries(named).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

/** `choices` are values, or pairs of a value and its text. */
export function select(label, choices, chosen, onchange = () => {}) {
  const options = choices
    .map((choice) => (Array.isArray(choice) ? choice : [choice, choice]))
    .map(([value, text]) => h("option", { value, selected: String(value) === String(chosen) }, text));
  return h(
    "label",
    {},
    label,
    h("select", { "aria-label": label, onchange: (event) => onchange(event.target.value) }, options),
  );
}

/** A labelled input. `attributes` are the input's. */
export const field = (label, attributes) => h("label", {}, label, h("input", attributes));
export const controls = (...children) => h("div", { class: "controls" }, children);
export const details = (summary, ...children) => h("details", {}, h("summary", {}, summary), children);

export function table(name, headers, rows) {
  const head = headers.map((text) => h("th", { scope: "col" }, text));
  const row = (cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    );
  const whole = h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map(row)));
  return h("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": `${name}, a table` }, whole);
}

export function save(name, content) {
  const link = h("a", { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/**
 * A part of the page that loads by itself. `make(turn)` resolves to its content, and may call `turn.say(progress)`
 * and `turn.again(seconds)`. A newer `load` cancels an older one, and the old content stays, dimmed, meanwhile.
 */
export function panel(make) {
  const node = h("div", { class: "panel stack" });
  let running;
  node.load = async ({ silently } = {}) => {
    running?.abort();
    const { signal } = (running = new AbortController());
    const status = h("p", { class: "state busy", role: "status" }, "Loading…");
    const say = (text) => (node.isConnected ? (status.textContent = text) : running.abort());
    const again = (seconds) =>
      setTimeout(() => node.isConnected && !signal.aborted && node.load({ silently: true }), 1000 * seconds);
    node.querySelector(":scope > .busy")?.remove();
    if (!silently) {
      node.setAttribute("aria-busy", "true");
      node.append(status);
    }
    const content = await make({ signal, say, again }).catch((error) => failure(error, () => node.load()));
    if (signal.aborted) return;
    node.querySelectorAll(".js-plotly-plot").forEach((chart) => globalThis.Plotly.purge(chart));
    fill(node, content).setAttribute("aria-busy", "false");
  };
  node.cancel = () => running.abort();
  node.load();
  return node;
}

function failure(error, retry) {
  if (error.status === undefined && error.name !== "AbortError") console.error(error);
  const rows = error.rows?.map(({ line, column, value, problem }) => [line, column ?? "", value ?? "", problem]) ?? [];
  return card(
    null,
    notice(error.message, "error"),
    rows.length > 0 && table("Bad rows", ["Line", "Column", "Value", "Problem"], rows),
    [401, 403].includes(error.status) && quiet("Use Sign in, at the top of the page."),
    button("Try again", retry),
  );
}
