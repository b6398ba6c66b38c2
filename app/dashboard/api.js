// The public API, with the key that was signed in with.

const KEY = "lagcast-key";

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => (value ? sessionStorage.setItem(KEY, value) : sessionStorage.removeItem(KEY)),
};

export class Problem extends Error {
  constructor(status, body) {
    super(body.detail);
    this.status = status;
    this.rows = body.rows ?? [];
  }
}

/** An option whose value is a list is repeated. */
export function address(path, query = {}) {
  const given = Object.entries(query)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

async function request(path, query, init = {}) {
  const headers = { ...init.headers, ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
  const answer = await fetch(address(path, query), { ...init, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : new Problem(0, { detail: "Lagcast cannot be reached." });
  });
  if (answer.ok) return answer;
  throw new Problem(answer.status, await answer.json().catch(() => ({ detail: `The answer was ${answer.status}.` })));
}

export const get = async (path, query, signal) => (await request(path, query, { signal })).json();

export const file = async (path, query) => (await request(path, query)).blob();

export const send = async (method, path, query, body, type = "application/octet-stream") =>
  (await request(path, query, { method, body, headers: { "Content-Type": type } })).json();

/** A result that workers may have to make first. `turn` comes from `panel`. */
export async function computed(path, query, turn) {
  for (let wait = 0; ; wait = 2) {
    const answer = await request(path, { ...query, wait: wait || null }, { signal: turn.signal });
    const body = await answer.json();
    if (answer.status !== 202) return body;
    turn.say(progress(body.job));
  }
}

function progress({ status, progress }) {
  if (status === "queued" && !progress) return "Waiting for a worker to start on the nowcast…";
  return `Making the nowcast, ${Math.round(100 * progress)}% done. The first one on a new installation takes a minute.`;
}
