// The controls that several views share. Each keeps its choice in the URL, then calls `changed`.

import { button, controls, h, select } from "./dom.js";
import { dateText, toDate, toDay } from "./format.js";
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

export function timeControls({ report_dates: dates, settings }, changed) {
  const last = dates.length - 1;
  const upTo = (date) =>
    Math.max(
      dates.findLastIndex((one) => one <= date),
      0,
    );
  const shown = h("strong");
  const slider = h("input", {
    type: "range",
    min: 0,
    max: last,
    value: upTo(here().as_of ?? dates[last]),
    "aria-label": "As of",
  });
  let timer;
  const label = () => slider.setAttribute("aria-valuetext", (shown.textContent = dateText(dates[slider.value])));
  const moveTo = (position, delay) => {
    slider.value = position;
    label();
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!slider.isConnected) return;
      remember({ as_of: position < last ? dates[position] : null });
      changed();
    }, delay);
  };
  slider.addEventListener("input", () => moveTo(Number(slider.value), 250));
  label();
  const scored = upTo(toDate(toDay(dates[last]) - settings.target_lag));
  return controls(
    h("label", { class: "wide" }, h("span", {}, "Replay history: as it looked on ", shown), slider),
    button(`How did it do ${settings.target_lag} days ago?`, () => moveTo(scored, 0)),
    button("Newest", () => moveTo(last, 0)),
  );
}
