// The frame: views, the choice of signal, and signing in.

import { get, key } from "./api.js";
import { button, card, empty, fill, h, notice, panel, select } from "./dom.js";
import { go, here, link } from "./place.js";
import { backfill } from "./views/backfill.js";
import { nowcast } from "./views/nowcast.js";
import { overview } from "./views/overview.js";
import { trust } from "./views/trust.js";
import { upload } from "./views/upload.js";

const VIEWS = { nowcast, overview, backfill, trust, upload };
const title = (name) => name[0].toUpperCase() + name.slice(1);
const byId = (id) => document.getElementById(id);

function show(event) {
  const view = Object.hasOwn(VIEWS, here().view) ? here().view : "nowcast";
  document.title = `${title(view)} · Lagcast`;
  const tab = (name) =>
    link(() => ({ ...here(), view: name }), { "aria-current": name === view && "page" }, title(name));
  fill(byId("views"), Object.keys(VIEWS).map(tab));
  const account = key.get() ? button("Sign out", () => signIn(null)) : button("Sign in", () => askForKey());
  fill(byId("tools"), h("a", { href: "docs" }, "API"), account);
  fill(
    byId("view"),
    panel((turn) => content(view, turn).catch(unlessSignedOut)),
  );
  if (event) byId("view").focus({ preventScroll: true });
}

async function content(view, turn) {
  const { items } = await get("signals", {}, turn.signal);
  const name = here().signal ?? (items.find((one) => one.vintages) ?? items[0])?.name;
  const names = items.map((one) => one.name);
  const chooser = names.length > 0 && select("Signal", names, name, (signal) => go({ view, signal }));
  if (name && !names.includes(name)) return [chooser, notice(`There is no signal ${name}.`, "error")];
  const signal = name && (await get(`signals/${name}`, {}, turn.signal));
  if (view === "upload" || signal?.vintages) return VIEWS[view](signal, chooser);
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
