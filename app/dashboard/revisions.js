// One series' revisions from `/history`, to look up what stood on any day.

import { toDay } from "./format.js";

export class Revisions {
  constructor(rows, settings) {
    this.settings = settings;
    this.step = settings.cadence === "week" ? 7 : 1;
    this.byDay = Map.groupBy(rows, (row) => toDay(row.reference_date));
  }

  /** The value of a reference day as it stood on another day, summed over a window, or null if none was reported. */
  standing(reference, on, window) {
    const rows = Array.from({ length: window }, (_, back) => this.byDay.get(reference - back * this.step) ?? [])
      .map((revisions) => revisions.findLast((row) => toDay(row.report_date) <= on))
      .filter((row) => (row?.value ?? row?.numerator) != null);
    const floor = this.settings.kind === "value" ? -Infinity : 0;
    const sum = (part) => rows.reduce((total, row) => total + Math.max(row[part], floor), 0);
    if (this.settings.kind !== "fraction") return rows.length ? sum("value") : null;
    return sum("denominator") > 0 ? Math.min(sum("numerator") / sum("denominator"), 1) : null;
  }
}
