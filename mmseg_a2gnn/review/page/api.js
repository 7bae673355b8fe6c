// Talking to the server. Addresses are relative, so each carries the token in the page's own.

const LOST =
  "The connection is lost. If `a2gnn review` has stopped, start it again and open the address " +
  "that it prints. Saved edits are safe.";

export class Refusal extends Error {
  /** @param {string} message @param {number} status HTTP's, or 0 if nothing answered. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }

  /** Whether the same request may succeed later. */
  get passes() {
    return [0, 423, 507].includes(this.status);
  }
}

/** @param {string} name @param {Record<string, string | number>} query */
export function address(name, query) {
  const pairs = Object.entries(query).map(([key, value]) => [key, String(value)]);
  return `api/${name}?${new URLSearchParams(pairs)}`;
}

/** @param {string} url @param {RequestInit} options @returns {Promise<any>} */
async function ask(url, options) {
  const response = await fetch(url, { cache: "no-store", ...options }).catch(() => null);
  // A server that was started again has another token.
  if (!response || response.status === 403) throw new Refusal(LOST, 0);
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  const unexplained = `The server failed (${response.status}). Its terminal may say why.`;
  throw new Refusal(body?.error ?? unexplained, response.status);
}

/** @param {string} name @param {Record<string, string | number>} query */
export function get(name, query = {}) {
  return ask(address(name, query), {});
}

/** @param {string} name @param {unknown} value */
export function post(name, value = {}) {
  const body = JSON.stringify(value, (key, part) => (key === "rings" ? undefined : part));
  const headers = { "Content-Type": "application/json" };
  return ask(`api/${name}`, { method: "POST", headers, body });
}

/** @param {Key} key */
export function keyText({ image, place }) {
  return `${place}:${image}`;
}
