// The form for a signal's settings.

import { get, send } from "./api.js";
import { controls, details, field, h, notice, select } from "./dom.js";

const KINDS = [
  ["count", "A count"],
  ["fraction", "A fraction of two counts"],
  ["value", "Any other number"],
];
const USUAL_LAGS = { day: 60, week: 60, month: 365, quarter: 1095 };

/** Creates a signal if there is none. `saved` is given the signal as it then is. */
export function settingsForm(signal, saved) {
  const now = signal?.settings ?? { kind: "count", cadence: "day", target_lag: 60 };
  const text = (label, name, value, attributes) => field(label, { name, value, ...attributes });
  const choice = (label, name, choices, onchange) => {
    const node = select(label, choices, now[name], onchange);
    Object.assign(node.querySelector("select"), { name, disabled: signal?.vintages > 0 && name === "cadence" });
    return node;
  };
  const suggestLag = (cadence) => (form.elements.target_lag.value = USUAL_LAGS[cadence]);
  const outcome = h("div");
  const onsubmit = async (event) => {
    event.preventDefault();
    const { name, ...given } = Object.fromEntries(new FormData(form));
    try {
      const stored = await (signal ? change(signal.name, given) : create(name, given));
      outcome.replaceChildren(notice("The settings are saved.", "good"));
      saved(stored);
    } catch (error) {
      outcome.replaceChildren(notice(error.message, "error"));
    }
  };
  const pattern = {
    required: true,
    pattern: "[A-Za-z0-9][A-Za-z0-9_.\\-]{0,99}",
    title: "Letters, digits, dots, dashes and underscores",
  };
  const time = now.generation_time;
  const form = h(
    "form",
    { class: "stack", onsubmit },
    controls(
      !signal && text("Name", "name", "", { ...pattern, placeholder: "flu-admissions" }),
      choice("Each value is", "kind", KINDS),
      choice("One value for each", "cadence", Object.keys(USUAL_LAGS), suggestLag),
      text("Final after, in days", "target_lag", now.target_lag, { type: "number", min: 1, required: true }),
      text("Forecast ahead, in days", "ahead", now.ahead || null, { type: "number", min: 0, placeholder: "None" }),
    ),
    controls(text("Title", "title", now.title), text("Unit", "unit", now.unit), text("Source", "source", now.source)),
    controls(
      text("Levels: seasons, or where each begins", "thresholds", thresholdsText(now.thresholds), {
        placeholder: "moderate:2,high:6",
      }),
      text("Those are per so many people", "thresholds_per", now.thresholds_per, {
        type: "number",
        min: 1,
        placeholder: "No rates",
      }),
    ),
    details(
      "Totals, Rt and holidays",
      controls(
        text("Location that is the total", "total_location", now.totals?.location),
        text("Group that is the total", "total_stratum", now.totals?.stratum),
        text("Generation time: mean, sd in days", "generation_time", time && `${time.mean},${time.sd}`, {
          placeholder: "3.2,1.3",
        }),
        text("Country, for its holidays", "country", now.country, { placeholder: "US-MA" }),
      ),
    ),
    controls(h("button", { class: "primary" }, signal ? "Save the settings" : "Create the signal")),
    outcome,
  );
  return form;
}

/** JSON keeps a name whole that has a comma. */
function thresholdsText(given) {
  if (typeof given !== "object" || !given) return given;
  const pairs = Object.entries(given).sort((a, b) => a[1] - b[1]);
  return pairs.some(([name]) => /^\s|\s$|[,{]/.test(name))
    ? JSON.stringify(given)
    : pairs.map((pair) => pair.join(":")).join(",");
}

/** An empty field is null, which puts its setting back to the default. */
function settingsOf({ total_location: location, total_stratum: stratum, ...rest }) {
  const totals = (location || stratum) && { location: location || null, stratum: stratum || null };
  return Object.entries({ ...rest, totals }).map(([name, value]) => [name, value || null]);
}

const write = (method, name, entries) =>
  send(method, `signals/${name}`, {}, JSON.stringify(Object.fromEntries(entries)), "application/json");
const change = (name, given) => write("PATCH", name, settingsOf(given));

async function create(name, given) {
  const { items } = await get("signals");
  if (items.some((one) => one.name === name))
    throw new Error(`There is already a signal ${name}. Choose another name.`);
  return write(
    "PUT",
    name,
    settingsOf(given).filter(([, value]) => value),
  );
}
