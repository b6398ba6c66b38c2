// Drop a file, read how it would be taken, confirm.

import { send } from "../api.js";
import { button, card, figures, h, notice, panel, quiet, select, table } from "../dom.js";
import { dateText, number } from "../format.js";
import { go, link } from "../place.js";

const CHOSEN = {
  form: ["Form", "totals", "increments", "line_list"],
  snapshot: ["Withdraw absent rows", "true", "false"],
  date_order: ["Date order", "day_first", "month_first"],
  week_system: ["Week system", "mmwr", "iso"],
  decimal: ["Decimal mark", "point", "comma"],
  replace: ["Replace stored values", "true"],
};
const TYPED = {
  report_date: "Report date",
  location: "Location",
  columns: "Columns",
  where: "Where",
  encoding: "Encoding",
  sheet: "Sheet",
};
const HINTS = { columns: "value:new_positive", where: "target:admissions" };

export function upload(signal, chooser) {
  if (!signal) return newSignal(true);
  let file;
  const options = {};
  const set = (name) => (value) => {
    options[name] = value;
    result.load();
  };
  const more = h(
    "details",
    {},
    h("summary", {}, "Options, for a file that leaves a doubt"),
    h(
      "div",
      { class: "controls" },
      Object.entries(CHOSEN).map(([name, [label, ...values]]) =>
        select(label, [["", "Default"], ...values], "", set(name)),
      ),
      Object.entries(TYPED).map(([name, label]) =>
        h(
          "label",
          {},
          label,
          h("input", {
            type: name === "report_date" ? "date" : "text",
            placeholder: HINTS[name],
            onchange: (event) => set(name)(event.target.value),
          }),
        ),
      ),
    ),
  );

  const result = panel(async () => {
    if (!file) return null;
    const [sent, query] = [file, { signal: signal.name, filename: file.name, ...options }];
    const receipt = await send("POST", "ingest", { ...query, dry_run: true }, sent).catch((error) => {
      more.open ||= [409, 422].includes(error.status);
      throw error;
    });
    const store = async () => {
      await send("POST", "ingest", query, sent);
      return h(
        "div",
        {},
        notice(`Stored in ${signal.name}.`, "good"),
        link({ signal: signal.name }, {}, "See the nowcast"),
      );
    };
    const confirm = button(`Store in ${signal.name}`, () => confirm.replaceWith(panel(store)), { class: "primary" });
    return card(`How ${sent.name} was read`, described(receipt), h("p"), confirm);
  });

  const take = (files) => {
    [file] = files;
    result.load();
  };
  return [h("div", { class: "controls" }, chooser), dropZone(take), more, result, newSignal(false)];
}

function dropZone(take) {
  const input = h("input", { type: "file", onchange: () => take(input.files) });
  const over = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
    if (event.type === "drop") take((input.files = event.dataTransfer.files));
  };
  const text = "Drop a CSV, JSON, Parquet or xlsx file here, or choose one. Nothing is stored until you confirm.";
  const zone = h(
    "label",
    { class: "card drop", ondragover: over(true), ondragleave: over(false), ondrop: over(false) },
    text,
    input,
  );
  return zone;
}

function described(receipt) {
  const how = receipt.read_as;
  const span = (name) =>
    [...new Set([receipt[`first_${name}_date`], receipt[`last_${name}_date`]])].map(dateText).join(" to ");
  const read = [
    how.container,
    how.encoding,
    how.sheet,
    how.shape,
    how.form,
    how.snapshot && "a snapshot",
    how.date_order,
    how.weeks,
  ];
  const columns = Object.entries(how.columns).map(([role, name]) => `${role} from “${name}”`);
  const counts = ["Rows", "Series", "Vintages", "Added", "Changed", "Unchanged", "Withdrawn", "Replaced"];
  return [
    figures(Object.fromEntries(counts.map((name) => [name, number(receipt[name.toLowerCase()])]))),
    h("p", {}, `Values for ${span("reference")}, published ${span("report")}.`),
    quiet(`Read as ${read.filter(Boolean).join(", ").replaceAll("_", " ")}; ${columns.join(", ")}.`),
    receipt.warnings.map((text) => notice(text)),
    table(
      "Some of the rows",
      Object.keys(receipt.preview[0]),
      receipt.preview.map((row) => Object.values(row).map((cell) => cell ?? "withdrawn")),
    ),
  ];
}

function newSignal(isFirst) {
  const settings = { kind: "count", cadence: "day" };
  const name = h("input", {
    required: true,
    pattern: "[A-Za-z0-9][A-Za-z0-9_.\\-]{0,99}",
    title: "Letters, digits, dots, dashes and underscores",
  });
  const outcome = h("div");
  const create = async (event) => {
    event.preventDefault();
    try {
      const { items } = await send("GET", "signals");
      if (items.some((one) => one.name === name.value)) throw new Error(`There is already a signal ${name.value}.`);
      await send("PUT", `signals/${name.value}`, {}, JSON.stringify(settings), "application/json");
      go({ view: "upload", signal: name.value });
    } catch (error) {
      outcome.replaceChildren(notice(error.message, "error"));
    }
  };
  const form = h(
    "form",
    { class: "controls", onsubmit: create },
    h("label", {}, "Name", name),
    select("Kind", ["count", "fraction", "value"], "count", (kind) => (settings.kind = kind)),
    select("Cadence", ["day", "week"], "day", (cadence) => (settings.cadence = cadence)),
    h("button", { class: isFirst && "primary" }, "Create"),
  );
  return isFirst
    ? card("First, create a signal", form, outcome)
    : h("details", {}, h("summary", {}, "Create another signal"), form, outcome);
}
