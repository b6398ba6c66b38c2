// The places' shapes as plain SVG, coloured by direction. It needs no tiles.

import { h } from "./dom.js";
import { DIRECTIONS } from "./series.js";

const WIDTH = 1000;
const FEW = 80; // shapes, which leave room for a sign on each

const rings = ({ type, coordinates }) => (type === "Polygon" ? coordinates : coordinates.flat());

function bounds(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points)
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  return box;
}

const area = ([left, low, right, high]) => (right - left) * (high - low);

/** Degrees are narrowed as they are at the middle latitude. Any other coordinates are taken as already projected. */
function projection(points) {
  const [west, south, east, north] = bounds(points);
  const isGlobe = west >= -180 && east <= 180 && south >= -90 && north <= 90;
  const turned = ([x, y]) => [x < 0 ? x + 360 : x, y];
  const [from, , to] = bounds(points.map(turned));
  const crossesDateLine = isGlobe && to - from < 0.75 * (east - west);
  const narrowing = isGlobe ? Math.cos((Math.PI * (south + north)) / 360) : 1;
  const [left, span] = crossesDateLine ? [from, to - from] : [west, east - west];
  const scale = WIDTH / (Math.max(span * narrowing, north - south) || 1);
  const project = (point) => [
    ((crossesDateLine ? turned(point) : point)[0] - left) * narrowing * scale,
    (north - point[1]) * scale,
  ];
  return { project, viewBox: `-5 -5 ${span * narrowing * scale + 10} ${(north - south) * scale + 10}` };
}

function sign(outlines, shade) {
  const box = outlines.map(bounds).reduce((largest, one) => (area(one) > area(largest) ? one : largest));
  const size = Math.min(Math.max(Math.sqrt(area(box)) / 4, 12), 40);
  return h(
    "text",
    { x: (box[0] + box[2]) / 2, y: (box[1] + box[3]) / 2, "font-size": size, class: shade },
    DIRECTIONS[shade.split(" ")[0]].sign,
  );
}

/** Stripes lean one way for a rise and the other for a fall, so that small shapes need no colour either. */
const stripes = (id, angle) =>
  h(
    "pattern",
    { id, width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: `rotate(${angle})` },
    h("rect", { width: 1, height: 6, opacity: 0.5 }),
  );

/** `about(location)` gives a place's `{shade, text, open}`, or nothing if it has no series. */
export function map(features, about) {
  const drawable = features.filter((one) => one.geometry && about(one.properties.location));
  const parents = new Set(drawable.map((one) => one.properties.parent));
  const shaped = drawable.filter((one) => !parents.has(one.properties.location));
  if (!shaped.length) return null;
  const size = new Map(shaped.map((one) => [one, area(bounds(rings(one.geometry).flat()))]));
  const { project, viewBox } = projection(shaped.flatMap((one) => rings(one.geometry).flat()));
  const signs = [];
  const shapes = shaped
    .toSorted((a, b) => size.get(b) - size.get(a))
    .map(({ geometry, properties }) => {
      const { shade, text, open } = about(properties.location);
      const outlines = rings(geometry).map((ring) => ring.map(project));
      const d = outlines
        .map((ring) => `M${ring.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}Z`)
        .join("");
      const direction = shade.match(/growing|declining/)?.[0];
      if (shaped.length <= FEW) signs.push(sign(outlines, shade));
      else if (direction) signs.push(h("path", { d, fill: `url(#${direction})` }));
      return h("path", { d, class: `area ${shade}`, onclick: open }, h("title", {}, text));
    });
  const label = "A map of the directions. The table gives the same for each place.";
  return h(
    "svg",
    { class: "map", viewBox, role: "img", "aria-label": label },
    h("defs", {}, stripes("growing", 45), stripes("declining", -45)),
    shapes,
    h("g", { class: "signs" }, signs),
  );
}
