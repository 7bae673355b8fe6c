// What the server says of the folder, kept up to date, and the header that shows it.

import { get, Refusal } from "./api.js";
import { element, make, number, prose } from "./dom.js";

export const STATE_NAMES = {
  model: "Not reviewed",
  approved: "Approved",
  corrected: "Fixed",
  rejected: "Rejected",
};

/**
 * Sends `status` at each answer, `reloaded` when a run has changed the folder, `saved` with the
 * changed cards, and `changed` when a button may have to be drawn anew.
 */
export const events = new EventTarget();

/** @param {string} name @param {unknown} [detail] */
export function announce(name, detail) {
  events.dispatchEvent(new CustomEvent(name, { detail }));
}

/** @param {string} name @param {(detail: any) => unknown} listener */
export function on(name, listener) {
  events.addEventListener(name, (event) => listener(/** @type {CustomEvent} */ (event).detail));
}

/** @type {Status} */
export const folder = await get("status").catch((error) => {
  showBanner(error.message);
  throw error;
});

/** Whether masks are hidden, in the queue and in the editor alike. */
export const masks = { hidden: false };

/** @param {string} text */
function showBanner(text) {
  if (element("banner").textContent !== text.replaceAll("`", ""))
    element("banner").replaceChildren(...prose(text));
  element("banner").hidden = !text;
}

/** @param {Record<State, number>} counts */
export function showCounts(counts) {
  const total = Object.values(counts).reduce((sum, count) => sum + count, 0) || 1;
  const done = /** @type {State[]} */ (["approved", "corrected", "rejected"]);
  for (const [index, bar] of [...element("bar").querySelectorAll("i")].entries()) {
    bar.style.width = `${(100 * counts[done[index]]) / total}%`;
  }
  const said = done
    .filter((state) => counts[state] || state !== "rejected")
    .map((state) =>
      make(
        "span",
        { className: state },
        `${number(counts[state])} ${STATE_NAMES[state].toLowerCase()}`,
      ),
    );
  element("counts").replaceChildren(...said, make("span", {}, `${number(counts.model)} left`));
  folder.counts = counts;
}

function show() {
  document.title = `${folder.name} · Review`;
  element("name").textContent = folder.name;
  showCounts(folder.counts);
  const job = folder.job?.running ? folder.job : null;
  const share = job?.percent == null ? "" : `, ${job.percent}%`;
  showBanner(job ? `${folder.paused} (${job.step}${share})` : folder.paused);
}

export async function refresh() {
  const loads = folder.loads;
  try {
    Object.assign(folder, await get("status"));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    Object.assign(folder, { paused: error.message, job: null });
  }
  show();
  if (folder.loads !== loads) announce("reloaded");
  announce("status");
  announce("changed");
}

export async function watchFolder() {
  show();
  for (;;) {
    const isBusy = folder.job?.running || folder.clicks === "loading";
    await new Promise((resolve) => setTimeout(resolve, isBusy ? 500 : 1500));
    await refresh();
  }
}

/** An option for each class. */
export function classOptions() {
  return folder.classes
    .slice(1)
    .map((name, index) => make("option", { value: `${index + 1}` }, name));
}

/** @param {number} label */
export function classDot(label) {
  const dot = make("i", { className: "dot" });
  dot.style.background = folder.colours[label];
  return dot;
}
