// How past nowcasts and forecasters did, and the state of the models.

import { computed, get } from "../api.js";
import { chosenSeries, methodChoice, seriesChoice, windowChoice } from "../choices.js";
import { card, controls, empty, h, panel, quiet, table } from "../dom.js";
import { ago, days, number, toDay } from "../format.js";
import { here } from "../place.js";
import { scores } from "./scores.js";

export function trust(signal, chooser) {
  const query = () => {
    const { location, stratum } = chosenSeries(signal.series) ?? {};
    return { signal: signal.name, location, stratum, method: here().method ?? signal.settings.methods[0] };
  };
  const record = panel((turn) =>
    scores(
      { ...query(), window: here().window },
      signal,
      turn,
      () => work.load(),
      () => record.load(),
    ),
  );
  const board = panel((turn) => leaderboard(query(), turn));
  let wasBusy = false;
  const work = panel(async (turn) => {
    const lists = ["running", "queued", "failed"].map((status) =>
      get("jobs", { signal: signal.name, status, limit: 20 }, turn.signal),
    );
    const [fitted, running, queued, failed] = await Promise.all([
      get("models", { signal: signal.name }, turn.signal),
      ...lists,
    ]);
    const isBusy = running.items.length + queued.items.length > 0;
    if (wasBusy && !isBusy) record.load({ silently: true });
    wasBusy = isBusy;
    turn.again(isBusy ? 2 : 30);
    return h("div", { class: "pair" }, models(fitted.items, signal), jobs([running, queued, failed]));
  });
  const reload = () => [record, board].forEach((one) => one.load());
  const choices = [
    seriesChoice(signal.series, signal.settings, reload, { orAll: true }),
    windowChoice(signal, reload),
    methodChoice(signal, reload),
  ];
  return [controls(chooser, choices), record, board, work];
}

async function leaderboard(query, turn) {
  const { models: standings } = await computed("leaderboard", query, turn);
  const title = "Hub leaderboard";
  if (!standings.length)
    return card(
      title,
      quiet("No forecasts of this signal can be scored. They go to ", h("code", {}, "POST /forecasts"), "."),
    );
  const rows = standings
    .toSorted((a, b) => a.rectified.relative_rank - b.rectified.relative_rank)
    .map(({ model, cells, reported, rectified }) => [
      rectified.relative_rank,
      model,
      ...[rectified.relative_wis, rectified.mae].map(number),
      reported.relative_rank,
      ...[reported.relative_wis, reported.mae, cells].map(number),
    ]);
  const headers = [
    "Rank",
    "Forecaster",
    "Relative WIS",
    "MAE",
    "Rank as reported",
    "Relative WIS as reported",
    "MAE as reported",
    "Forecasts",
  ];
  return card(
    title,
    quiet("Ranked against what recent values are expected to become, beside the ranking on the reports so far."),
    table(title, headers, rows),
  );
}

function models(fitted, signal) {
  const rows = fitted
    .filter((model) => model.standing)
    .map((model) => [
      model.method,
      model.window,
      days(toDay(signal.last_report_date) - toDay(model.trained_through)),
      ago(model.fitted_at),
      model.failed.length,
    ]);
  const headers = ["Method", "Window", "Behind the data", "Fitted", "Failed series"];
  return card("Models", rows.length ? table("Models", headers, rows) : empty("None has been fitted yet."));
}

function jobs(pages) {
  const rows = pages
    .flatMap((page) => page.items)
    .map((job) => [job.id, job.kind, job.arguments.method ?? "b2f", job.status, job.error ?? ago(job.created_at)]);
  const isCut = pages.some((page) => page.next_offset != null);
  const list = table("Jobs", ["Job", "Kind", "Method", "Status", "Since, or error"], rows);
  return card(
    "Jobs",
    rows.length ? list : empty("None is running, waiting or failed."),
    isCut && quiet("The newest 20 of each status."),
  );
}
