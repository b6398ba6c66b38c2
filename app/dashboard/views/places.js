// The overview's table: a page of places at a time, so that thousands stay quick.

import { button, controls, empty, fill, h, quiet } from "../dom.js";
import { amount, chance, counted, number } from "../format.js";
import { here, link, remember } from "../place.js";
import { DIRECTIONS, PER, estimate, isCurrent, levelName, levelNumber, levelsOf, marks, shadeOf } from "../series.js";

const PAGE = 25;
const NAMES = new Intl.Collator("en", { numeric: true });
const descending =
  (...parts) =>
  (a, b) =>
    parts.map((part) => (part(b) ?? -1e300) - (part(a) ?? -1e300)).find(Boolean) ?? 0;

const size = (one) => one.newest?.[1];
const ORDERS = {
  name: (a, b) => NAMES.compare(a.label, b.label),
  priority: descending(
    (one) => Number(isCurrent(one)),
    (one) => one.priority,
    levelNumber,
    size,
  ),
  trend: descending((one) => -Object.keys(DIRECTIONS).indexOf(one.direction), size),
  chance: descending((one) => one.p_growing, size),
  level: descending(levelNumber, size),
  newest: descending(size),
  change: descending(
    (one) => one.growth_rate?.[1],
    (one) => one.change?.[1],
  ),
  rate: descending((one) => one.rate),
  marked: descending((one) => marks(one).length),
};

export const chartOf = ({ location, stratum }) => ({
  signal: here().signal,
  method: here().method,
  as_of: here().as_of,
  view: "nowcast",
  location,
  stratum,
});

export const trendBadge = (direction, shade = direction) =>
  h(
    "span",
    { class: "trend" },
    h("span", { class: `sign ${shade}`, "aria-hidden": "true" }, DIRECTIONS[direction].sign),
    DIRECTIONS[direction].words,
  );

/** With a mark for each level, which is filled for those that it has reached. */
export function levelBadge(names, name) {
  const steps = names.map((_, n) => (n <= names.indexOf(name) ? "●" : "○")).join("");
  return h("span", { class: "trend" }, h("span", { class: "steps", "aria-hidden": "true" }, steps), levelName(name));
}

function levelCell(one) {
  if (one.level == null) return h("span", { title: one.level_reason }, "–");
  return [levelBadge(levelsOf(one), one.level), h("span", { class: "quiet" }, ` ${chance(one.p_levels[one.level])}`)];
}

/** An older week is never left to pass for the newest. */
function newestCell(one, settings) {
  const behind = one.weeks_behind > 0 && `${counted(one.weeks_behind, "week")} behind`;
  const when = [behind, one.end ? `for ${one.period}` : "too few recent reports"].filter(Boolean).join(": ");
  return [one.newest ? estimate(one.newest, settings) : "–", !isCurrent(one) && h("strong", { class: "since" }, when)];
}

/** A count's change is given in percent, and any other in its own units. */
function changeText({ newest, before, change, p_rising: rising }, settings) {
  if (rising == null) return "–";
  const isRelative = settings.kind === "count" && before[1] > 0;
  const size = isRelative
    ? `${number(Math.round(Math.abs(100 * (newest[1] / before[1] - 1))))}%`
    : amount(Math.abs(change[1]), settings).replace("%", " points");
  return parseFloat(size) === 0 ? size : `${(isRelative ? newest[1] - before[1] : change[1]) < 0 ? "−" : "+"}${size}`;
}

/** `sparks(page)` resolves to a function that draws each of those series. */
export function placeTable(settings, span, sparks) {
  const node = h("div", { class: "stack" });
  let [found, first] = [[], 0];

  const columns = () =>
    [
      [
        "name",
        "Place",
        (one) => [link(chartOf(one), {}, one.label), one.isTotal && h("span", { class: "quiet" }, " total")],
      ],
      ["trend", "Direction", (one) => h("span", { title: one.reason }, trendBadge(one.direction, shadeOf(one)))],
      ["chance", "Chance of growth", (one) => chance(one.p_growing)],
      found.some((one) => one.level != null) && ["level", "Level", levelCell],
      ["newest", `Newest ${span}`, (one) => newestCell(one, settings)],
      ["change", "Change", (one) => changeText(one, settings)],
      found.some((one) => one.rate != null) && ["rate", `Per ${number(PER)}`, (one) => number(one.rate)],
      [null, "Lately", () => h("span", { class: "lately" })],
      found.some((one) => marks(one).length) && [
        "marked",
        "Flags",
        (one) => marks(one).map((text) => h("span", { class: "mark", title: one.flags[0]?.reason }, text)),
      ],
    ].filter(Boolean);

  function draw(focused) {
    const sort = Object.hasOwn(ORDERS, here().sort) ? here().sort : "priority";
    const isReversed = here().reversed === "true";
    const page = found.toSorted((a, b) => (isReversed ? -1 : 1) * ORDERS[sort](a, b)).slice(first, first + PAGE);
    if (!page.length) return fill(node, empty("No place matches."));
    const action = (id, text, change, disabled) =>
      button(text, () => (change(), draw(id)), { "data-id": id, disabled });
    const header = ([id, text]) => {
      const direction = id === sort && ((id === "name") !== isReversed ? "ascending" : "descending");
      const resort = () => ((first = 0), remember({ sort: id, reversed: (id === sort && !isReversed) || null }));
      return h("th", { scope: "col", "aria-sort": direction }, id ? action(id, text, resort) : text);
    };
    const shown = columns();
    const row = (one) =>
      h(
        "tr",
        {},
        shown.map(([id, text, cell], n) =>
          h(n ? "td" : "th", { scope: !n && "row", "data-label": text, class: id ?? "spark-cell" }, cell(one)),
        ),
      );
    fill(
      node,
      sort === "priority" && !isReversed
        ? quiet(
            `Ranked by ${found.some((one) => one.level != null) ? "level and direction together" : "direction"}, and then by size.`,
          )
        : controls(
            action("rank", "Rank by what matters", () => ((first = 0), remember({ sort: null, reversed: null }))),
          ),
      h(
        "table",
        { class: "places", "aria-label": "Places" },
        h("thead", {}, h("tr", {}, shown.map(header))),
        h("tbody", {}, page.map(row)),
      ),
      found.length > PAGE &&
        controls(
          action("back", "Previous", () => (first -= PAGE), !first),
          action("on", "Next", () => (first += PAGE), first + PAGE >= found.length),
          h(
            "span",
            { class: "quiet", role: "status" },
            `${number(first + 1)} to ${number(first + page.length)} of ${number(found.length)}`,
          ),
        ),
    );
    if (focused) (node.querySelector(`[data-id=${focused}]:enabled`) ?? node.querySelector(":enabled")).focus();
    const slots = node.querySelectorAll(".lately");
    sparks(page).then((spark) => page.forEach((one, n) => fill(slots[n], spark(one))));
  }

  node.show = (series) => {
    [found, first] = [series, 0];
    draw();
  };
  return node;
}
