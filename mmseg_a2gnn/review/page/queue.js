// The list of items that pass the filters, and the one that is selected.
// An item stays in the list when its state changes, so nothing moves under the user's eyes.

import { get, keyText, post } from "./api.js";
import { element, field, make, number } from "./dom.js";
import { announce, classOptions, folder, on } from "./folder.js";

export const queue = { keys: /** @type {Key[]} */ ([]), selected: 0 };

/** Null while a card is on its way, or if its object is gone. @type {Map<string, Card | null>} */
const cards = new Map();
let asked = 0;

/** @param {number} index */
export function cardAt(index) {
  const key = queue.keys[index];
  return (key && cards.get(keyText(key))) ?? null;
}

/** @param {number} start @param {number} end */
export async function fetchCards(start, end) {
  const keys = queue.keys.slice(start, end).filter((key) => !cards.has(keyText(key)));
  if (!keys.length) return;
  for (const key of keys) cards.set(keyText(key), null);
  /** @type {(Card | null)[] | null} */
  const found = await post("cards", keys).catch(() => null); // the banner says why
  for (const [index, key] of keys.entries()) {
    if (!found) cards.delete(keyText(key));
    else if (!cards.get(keyText(key))) cards.set(keyText(key), found[index]);
  }
  if (found) announce("cards");
}

/** @param {number} index */
export function select(index) {
  queue.selected = Math.max(0, Math.min(index, queue.keys.length - 1));
  announce("selected");
}

/** @param {Key} key */
export function selectKey({ image, place }) {
  const index = queue.keys.findIndex((key) => key.place === place && key.image === image);
  if (index >= 0) select(index);
}

/** Have SAM look at the selected item and the next ones, before they are opened. */
export function prepare() {
  post("prepare", queue.keys.slice(queue.selected, queue.selected + 3)).catch(() => {});
}

export async function loadQueue() {
  const [label, state, name] = ["class", "state", "name"].map((id) => field(`by-${id}`).value);
  const mine = ++asked;
  /** @type {[string, number][]} */
  const found = await get("queue", { label, state, name: name.trim() });
  if (mine !== asked) return;
  queue.keys = found.map(([image, place]) => ({ image, place }));
  cards.clear();
  const noun = `${folder.hasObjects ? "object" : "image"}${found.length === 1 ? "" : "s"}`;
  element("found").textContent = `${number(found.length)} ${noun}, least confident first`;
  const isDone = state === "model" && !folder.counts.model;
  element("nothing").textContent = isDone
    ? "Nothing is left to review."
    : "Nothing passes these filters.";
  element("nothing").hidden = found.length > 0;
  select(0);
}

function forgetCards() {
  cards.clear();
  announce("cards");
}

function listClasses() {
  const chosen = field("by-class").value || "0";
  element("by-class").replaceChildren(
    make("option", { value: "0" }, "Any class"),
    ...classOptions(),
  );
  field("by-class").value = Number(chosen) < folder.classes.length ? chosen : "0";
}

export function startQueue() {
  listClasses();
  for (const id of ["by-class", "by-state", "by-name"]) element(id).oninput = loadQueue;
  on("saved", (/** @type {Changed[]} */ changed) => {
    for (const card of changed) cards.set(keyText(card), card.version ? card : null);
    announce("cards");
  });
  on("reloaded", () => {
    listClasses();
    return loadQueue();
  });
  on("refused", forgetCards);
  return loadQueue();
}
