// From a file to a chart: drop it, say which column is which, choose the signal, read how it would be taken, confirm.

import { send } from "../api.js";
import {
  button,
  card,
  controls,
  details,
  field,
  figures,
  fill,
  h,
  notice,
  panel,
  quiet,
  select,
  table,
} from "../dom.js";
import { counted, datesText, number } from "../format.js";
import { link, remember } from "../place.js";
import { settingsForm } from "../settings.js";

const ROLES = {
  reference_date: "Date that the value is for",
  report_date: "Date that it was published",
  location: "Place",
  stratum: "Group, such as age",
  value: "Value",
  numerator: "Numerator",
  denominator: "Denominator",
};
const CHOSEN = {
  form: ["Form", "totals", "increments", "line_list", "by_location"],
  snapshot: ["Withdraw absent rows", "true", "false"],
  date_order: ["Date order", "day_first", "month_first"],
  date_origin: ["Dates as numbers of", "excel", "unix", "r", "sas", "stata", "spss"],
  week_system: ["Week system", "mmwr", "iso"],
  decimal: ["Decimal mark", "point", "comma"],
  repeats: ["Of repeated rows, keep the", "last"],
  replace: ["Replace stored values", "true"],
};
const TYPED = {
  report_date: ["Published on, if no column says", { type: "date" }],
  location: ["Place, if no column says"],
  where: ["Only rows where", { placeholder: "target:admissions" }],
  columns: ["More columns", { placeholder: "value:cases_*" }],
  sum_over: ["Add up rows that differ in", { placeholder: "facility" }],
  time_zone: ["Time zone", { placeholder: "Europe/Berlin" }],
  encoding: ["Encoding"],
  sheet: ["Sheet"],
};
const OPENING = ["encoding", "sheet"]; // the options that a preview needs
const quoted = (text) => `"${text.replaceAll('"', '""')}"`;

export function upload(existing, chooser) {
  let [signal, file, roles, isSettled] = [existing, null, {}, false];
  const options = {};
  const recheck = (atOnce) => {
    isSettled = atOnce;
    check.load();
  };
  const more = optionsForm((name, value) => {
    options[name] = value;
    OPENING.includes(name) ? preview.load() : recheck(true);
  });

  const preview = panel(async () => {
    if (!file) return null;
    const opening = Object.fromEntries(OPENING.map((name) => [name, options[name]]));
    roles = {};
    recheck(false);
    const found = await send("POST", "preview", { filename: file.name, ...opening }, file).catch(opened);
    recheck(Boolean(found.roles.reference_date && (found.roles.value || found.roles.numerator)));
    return columnChoices(found, (role, column) => {
      roles[role] = column;
      recheck(false);
    });
  });

  const check = panel(async () => {
    if (!file || !signal) return null;
    if (!isSettled) return controls(button("Check the file", () => recheck(true), { class: "primary" }));
    const columns = Object.entries(roles)
      .filter(([, column]) => column)
      .map(([role, column]) => `${role}:${quoted(column)}`);
    const query = { signal: signal.name, filename: file.name, ...options };
    query.columns = [...columns, options.columns].filter(Boolean).join();
    const receipt = await send("POST", "ingest", { ...query, dry_run: true }, file).catch(opened);
    return card(`Check how ${file.name} was read`, described(receipt), confirmation(query, file));
  });

  function opened(error) {
    more.open ||= [409, 422].includes(error.status);
    throw error;
  }

  const target = h("div");
  const use = (stored) => {
    signal = stored;
    remember({ signal: signal.name });
    fill(target, signalChoice(signal, use));
    if (chooser) chooser.hidden ||= signal.name !== existing.name;
    recheck(true);
  };
  fill(target, signalChoice(signal, use));
  const take = (files) => (([file] = files), preview.load());
  return [
    chooser && controls(chooser),
    h("h1", {}, "Add data"),
    card("Choose a file", dropZone(take)),
    preview,
    target,
    more,
    check,
  ];
}

function optionsForm(set) {
  const chosen = ([name, [label, ...values]]) =>
    select(label, [["", "Default"], ...values], "", (value) => set(name, value));
  const typed = ([name, [label, attributes]]) =>
    field(label, { ...attributes, onchange: (event) => set(name, event.target.value) });
  return details(
    "Options, for a file that leaves a doubt",
    controls(Object.entries(CHOSEN).map(chosen), Object.entries(TYPED).map(typed)),
  );
}

function dropZone(take) {
  const input = h("input", { type: "file", onchange: () => take(input.files) });
  const over = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
    if (event.type === "drop") take((input.files = event.dataTransfer.files));
  };
  const text =
    "Drop a CSV, Excel, JSON, Parquet, R, SAS, Stata, SPSS or dBase file here, or choose one. " +
    "Nothing is stored until you confirm.";
  const zone = h(
    "label",
    { class: "drop", ondragover: over(true), ondragleave: over(false), ondrop: over(false) },
    text,
    input,
  );
  return zone;
}

function columnChoices({ columns, rows, roles, total_rows: count }, chosen) {
  const choice = ([role, label]) =>
    select(
      label,
      [["", roles[role] ? `${roles[role]} (by its name)` : "None"], ...columns.filter(Boolean)],
      "",
      (column) => chosen(role, column),
    );
  return card(
    "Say which column is which",
    quiet(
      `The file has ${counted(count, "row")}. A fraction needs a numerator and a denominator, and anything else a value.`,
    ),
    table(
      "The top of the file",
      columns.map((name) => name || "(no name)"),
      rows,
    ),
    h("p"),
    controls(Object.entries(ROLES).map(choice)),
  );
}

function signalChoice(signal, use) {
  if (!signal) return card("Create a signal for it", settingsForm(null, use));
  const { kind, cadence } = signal.settings;
  return card(
    "Check its signal",
    h("p", {}, "It will go to ", h("strong", {}, signal.name), `, which holds a ${kind} for each ${cadence}.`),
    details("Change its settings", settingsForm(signal, use)),
    details("Create another signal", settingsForm(null, use)),
  );
}

function confirmation(query, file) {
  const remembering = field("Read this signal's later files in the same way", { type: "checkbox" });
  const store = async () => {
    await send("POST", "ingest", { ...query, remember: remembering.querySelector("input").checked }, file);
    const to = (view, text) => link({ signal: query.signal, view }, { class: "button" }, text);
    return [
      notice(`Stored in ${query.signal}.`, "good"),
      controls(to("nowcast", "See the chart"), to("overview", "See every place"), to("manage", "Undo it")),
    ];
  };
  const node = controls(
    button(`Store in ${query.signal}`, () => node.replaceWith(panel(store)), { class: "primary" }),
    remembering,
  );
  return node;
}

function described(receipt) {
  const how = receipt.read_as;
  const span = (name) => datesText(receipt[`first_${name}_date`], receipt[`last_${name}_date`]);
  const read = [
    how.container,
    how.encoding,
    how.sheet,
    how.shape,
    how.form,
    how.snapshot && "a snapshot",
    how.summed_over.length > 0 && `summed over ${how.summed_over.join(" and ")}`,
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
    receipt.preview.length > 0 &&
      table(
        "Some of the rows",
        Object.keys(receipt.preview[0]),
        receipt.preview.map((row) => Object.values(row).map((cell) => cell ?? "withdrawn")),
      ),
  ];
}
