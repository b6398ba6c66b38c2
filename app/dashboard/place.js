// Where the reader is. All of it is in the URL, so any view can be bookmarked or sent.

import { address } from "./api.js";
import { h } from "./dom.js";

export const here = () => Object.fromEntries(new URLSearchParams(location.search));

/** Change the URL without redrawing the page. */
export const remember = (changes) => history.replaceState(null, "", address("./", { ...here(), ...changes }));

export function go(place) {
  history.pushState(null, "", address("./", place));
  dispatchEvent(new Event("popstate"));
}

export function link(place, attributes, ...children) {
  const onclick = (event) => {
    if (event.metaKey || event.ctrlKey || event.shiftKey) return;
    event.preventDefault();
    go(typeof place === "function" ? place() : place);
  };
  return h(
    "a",
    { href: address("./", typeof place === "function" ? place() : place), onclick, ...attributes },
    children,
  );
}
