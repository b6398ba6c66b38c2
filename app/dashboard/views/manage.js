// A signal's log of pushes, taking one back, its settings and its places.

import { get, send } from "../api.js";
import { button, card, controls, empty, field, fill, h, notice, panel, quiet } from "../dom.js";
import { ago, counted, datesText, number } from "../format.js";
import { settingsForm } from "../settings.js";

const PAGE = 10;

export function manage(signal, chooser) {
  return [
    controls(chooser),
    h("h1", {}, `Manage ${signal.name}`),
    card("Pushes", log(signal)),
    card(
      "Settings",
      settingsForm(signal, () => {}),
    ),
    card("Places", places(signal)),
  ];
}

function log(signal) {
  let [offset, told] = [0, null];
  const node = panel(async (turn) => {
    const { items, next_offset: next } = await get("pushes", { signal: signal.name, limit: PAGE, offset }, turn.signal);
    if (!items.length) return empty("Nothing has been pushed yet.");
    const show = (from, news) => (([offset, told] = [from, news]), node.load());
    return [
      told,
      h(
        "ul",
        { class: "log" },
        items.map((push) => entry(push, (news) => show(offset, news))),
      ),
      controls(
        offset > 0 && button("Newer", () => show(offset - PAGE)),
        next != null && button("Older", () => show(next)),
      ),
    ];
  });
  return node;
}

function entry(push, undone) {
  const dates = datesText(push.first_report_date, push.last_report_date);
  const { rows, added, changed, withdrawn, replaced } = push.counts ?? {};
  const counts =
    push.counts &&
    `${counted(rows, "row")}: ${number(added)} added, ${number(changed)} changed, ${number(withdrawn)} withdrawn, ${number(replaced)} replaced. `;
  const what = { upgrade: "What was stored before pushes were logged", removal: "A removal" }[push.kind];
  const action = h("div");
  const offer = () =>
    fill(
      action,
      button("Undo…", () => fill(action, question(push, undone, offer)), { "aria-label": `Undo push ${push.id}` }),
    );
  if (!push.undone_at && push.kind !== "upgrade") offer();
  return h(
    "li",
    {},
    h("strong", {}, `${push.id}. ${what ?? push.filename ?? "A push"}`),
    push.undone_at && h("span", { class: "mark" }, `taken back ${ago(push.undone_at)}`),
    quiet(
      `Received ${ago(push.received_at)}. `,
      dates && `Published ${dates}. `,
      counts,
      push.removal && effect(push.removal.removed),
    ),
    push.warnings.map((text) => notice(text)),
    action,
  );
}

/** Nothing is taken back until its effect has been shown. */
function question(push, undone, cancel) {
  const node = panel(async () => {
    const would = await send("DELETE", `pushes/${push.id}`, { dry_run: true });
    const undo = async () => {
      const done = await send("DELETE", `pushes/${push.id}`);
      undone(notice(`Push ${push.id} was taken back. ${effect(done)}`, "good"));
    };
    const keep = button("Keep it", () => cancel().firstChild.focus());
    setTimeout(() => keep.focus());
    return [
      h("p", {}, `If push ${push.id} is taken back: ${effect(would)}`),
      would.warnings.map((text) => notice(text)),
      controls(
        button("Take it back", () => node.replaceWith(panel(undo)), { class: "primary" }),
        keep,
      ),
    ];
  });
  return node;
}

function effect(found) {
  const parts = [
    [found.revisions_removed, "value", "removed"],
    [found.revisions_restored, "value", "restored"],
    [found.revisions_changed, "value", "changed"],
    [found.vintages_removed.length, "vintage", "removed"],
    [found.vintages_restored.length, "vintage", "restored"],
    [found.series_removed.length, "series", "removed"],
    [found.series_restored.length, "series", "restored"],
  ];
  const told = parts
    .filter(([count]) => count)
    .map(([count, word, verb]) => `${counted(count, word, word.replace(/s?$/, "s"))} ${verb}`);
  return `${told.join(", ") || "No value is affected"}.`;
}

function places(signal) {
  let file;
  const columns = field("Columns, if they have other names", {
    placeholder: "location:fips,name:county",
    onchange: () => result.load(),
  });
  const result = panel(async (turn) => {
    const route = `signals/${signal.name}/places`;
    if (!file)
      return quiet(
        `It has ${counted((await get(route, {}, turn.signal)).items.length, "place")}, ${signal.shapes} with a shape.`,
      );
    const stored = await send(
      "PUT",
      route,
      { filename: file.name, columns: columns.querySelector("input").value },
      file,
    );
    return [
      notice(`Stored ${counted(stored.places, "place")}, ${stored.with_shapes} with a shape.`, "good"),
      stored.warnings.map((text) => notice(text)),
    ];
  });
  const onchange = (event) => (([file] = event.target.files), result.load());
  return [
    quiet(
      "A table with the columns location, name, population and parent gives names and rates. GeoJSON with those properties gives a map too. It takes the place of the last file.",
    ),
    controls(field("File of places", { type: "file", onchange }), columns),
    result,
  ];
}
