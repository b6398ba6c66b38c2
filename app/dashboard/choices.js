// The controls that several views share. Each keeps its choice in the URL, then calls `changed`.

import { select } from "./dom.js";
import { seriesId, seriesName } from "./format.js";
import { here, remember } from "./place.js";

const METHODS = ["auto", "ladder", "quantile", "forest", "b2f", "uncorrected"];

export function chosenSeries(signal) {
  const { location, stratum } = here();
  return signal.series.find((one) => one.location === location && (stratum ?? one.stratum) === one.stratum);
}

function kept(label, name, choices, changed) {
  return select(label, choices, here()[name], (value) => {
    remember({ [name]: value });
    changed();
  });
}

export function seriesChoice(signal, changed, { orAll } = {}) {
  const choices = signal.series.map((one) => [seriesId(one), seriesName(one)]);
  const chosen = chosenSeries(signal);
  return select("Series", orAll ? [["[]", "All together"], ...choices] : choices, chosen && seriesId(chosen), (id) => {
    const [location, stratum] = JSON.parse(id);
    remember({ location, stratum });
    changed();
  });
}

export function methodChoice({ settings }, changed) {
  const usable = METHODS.filter((name) => name !== "forest" || settings.kind !== "fraction");
  return kept("Method", "method", [...new Set([...settings.methods, ...usable])], changed);
}

export function windowChoice({ settings }, changed) {
  const sizes = new Set([...settings.windows, 1, settings.cadence === "day" ? 7 : 4, Number(here().window ?? 1)]);
  const text = (size) => (size === 1 ? `Each ${settings.cadence}` : `${size}-${settings.cadence} sum`);
  return kept(
    "Window",
    "window",
    [...sizes].map((size) => [size, text(size)]),
    changed,
  );
}

export const sortChoice = (choices, changed) => kept("Sort by", "sort", choices, changed);
