// Links to files that the API makes.

import { address, file, key } from "./api.js";
import { h, notice, save } from "./dom.js";

/** A link cannot carry a key, so with one the file is fetched and saved under that name. */
export function fileLink(label, path, query, name) {
  const onclick = (event) => {
    if (!key.get()) return;
    event.preventDefault();
    file(path, query).then(
      (content) => save(name, content),
      (error) => event.target.parentNode.after(notice(error.message, "error")),
    );
  };
  return h("a", { href: address(path, query), onclick }, label);
}
