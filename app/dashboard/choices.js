// The controls that several views share. Each keeps its choice in the URL, then calls `changed`.

import { select } from "./dom.js";
import { here, remember } from "./place.js";
import { seriesId, seriesName } from "./series.js";

const METHODS = ["auto", "ladder", "quantile", "forest", "b2f", "uncorrected"];
const LONGER = { day: 7, week: 4, month: 3, quarter: 4 };

export function chosenSeries(among) {
  const { location, stratum } = here();
  return among.find((one) => one.location === location && (stratum ?? one.stratum) === one.stratum);
}

export function kept(label, name, choices, changed, otherwise) {
  return select(label, choices, here()[name] ?? otherwise, (value) => {
    remember({ [name]: value });
    changed();
  });
}

export const named = (among, settings) => among.map((one) => [seriesId(one), seriesName(one, settings)]);

export function seriesChoice(among, settings, changed, { orAll } = {}) {
  const choices = [...(orAll ? [["[]", "All together"]] : []), ...named(among, settings)];
  const chosen = chosenSeries(among);
  return select("Series", choices, chosen && seriesId(chosen), (id) => {
    const [location, stratum] = JSON.parse(id);
    remember({ location, stratum });
    changed();
  });
}

export function methodChoice({ settings }, changed) {
  const usable = METHODS.filter((name) => name !== "forest" || settings.kind !== "fraction");
  return kept("Method", "method", [...new Set([...settings.methods, ...usable])], changed);
}

export function windowChoice({ settings }, changed, usual) {
  const sizes = new Set([...settings.windows, 1, LONGER[settings.cadence], Number(here().window ?? 1)]);
  const text = (size) => (size === 1 ? `Each ${settings.cadence}` : `${size}-${settings.cadence} sum`);
  return kept(
    "Window",
    "window",
    [...sizes].map((size) => [size, text(size)]),
    changed,
    usual,
  );
}
