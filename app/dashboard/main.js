// The frame: views, the choice of signal, and signing in.

import { get, key } from "./api.js";
import { button, card, empty, fill, h, notice, panel, select } from "./dom.js";
import { go, here, link, remember } from "./place.js";

const VIEWS = {
  overview: "Overview",
  nowcast: "Chart",
  backfill: "Backfill",
  trust: "Trust",
  upload: "Add data",
  manage: "Manage",
};
const byId = (id) => document.getElementById(id);

let content;

function show(event) {
  content?.cancel();
  const view = Object.hasOwn(VIEWS, here().view) ? here().view : here().location ? "nowcast" : "overview";
  document.title = `${VIEWS[view]} · Lagcast`;
  const tab = ([name, title]) =>
    link(() => ({ ...here(), view: name }), { "aria-current": name === view && "page" }, title);
  fill(byId("views"), Object.entries(VIEWS).map(tab));
  const account = key.get() ? button("Sign out", () => signIn(null)) : button("Sign in", () => askForKey());
  fill(byId("tools"), h("a", { href: "docs" }, "API"), account);
  fill(byId("view"), (content = panel((turn) => load(view, turn).catch(unlessSignedOut))));
  if (event) byId("view").focus({ preventScroll: true });
}

async function load(view, turn) {
  const [{ items }, { [view]: make }] = await Promise.all([
    get("signals", {}, turn.signal),
    import(`./views/${view}.js`),
  ]);
  const name = here().signal ?? (items.find((one) => one.vintages) ?? items[0])?.name;
  const names = items.map((one) => one.name);
  const chooser = names.length > 0 && select("Signal", names, name, (signal) => go({ view, signal }));
  if (name && !names.includes(name)) return [chooser, notice(`There is no signal ${name}.`, "error")];
  const signal = name && (await get(`signals/${name}`, {}, turn.signal));
  if (name && !turn.signal.aborted && name !== here().signal) remember({ signal: name });
  if (view === "upload" || signal?.vintages || (signal && view === "manage")) return make(signal, chooser);
  const start = link({ view: "upload", signal: name }, {}, "Upload a file");
  return [chooser, card(null, empty(`${name ?? "Lagcast"} has no data yet. `, start, " to begin."))];
}

function unlessSignedOut(error) {
  if (error.status !== 401) throw error;
  return keyForm(key.get() ? "That key is not known." : "This service needs a key.");
}

function keyForm(reason) {
  const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "current-password" });
  const onsubmit = (event) => {
    event.preventDefault();
    signIn(input.value.trim());
  };
  const form = h(
    "form",
    { class: "controls", onsubmit },
    h("label", {}, "Key", input),
    h("button", { class: "primary" }, "Use this key"),
  );
  return card("Sign in", h("p", {}, reason), form);
}

function askForKey() {
  fill(byId("view"), keyForm("The key is kept until this tab is closed.")).querySelector("input").focus();
}

function signIn(value) {
  key.set(value);
  show(true);
}

addEventListener("popstate", show);
show();
