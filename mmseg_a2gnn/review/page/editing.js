// The item that is open, and the edits to it. Each is shown when the server has worked it out,
// and saved behind the user's back.

import { get, post } from "./api.js";
import { tell } from "./dom.js";
import { announce, folder } from "./folder.js";
import { allSaved, save } from "./saves.js";

export const editing = {
  /** @type {Item | null} */ item: null,
  /** The object's class, or the one that the tools paint. */ label: 1,
  /** @type {Tool} */ tool: "click",
  /** The brush's, in the photo's pixels. */ width: 8,
  /** Those since it was opened: x, y, and 1 if it adds. @type {number[][]} */ clicks: [],
  /** Why no item is shown. */ fault: "",
  /** How many edits the server has yet to answer. */ working: 0,
};

let line = Promise.resolve();

/** Runs after the edits before it, so that each builds on the last. @param {() => unknown} task */
export function inTurn(task) {
  editing.working++;
  announce("changed");
  line = line.then(async () => {
    try {
      await task();
    } catch (error) {
      tell(error);
    }
    editing.working--;
    announce("changed");
  });
  return line;
}

/** Show an item as it is on disk. Call it in turn. @param {Key} key */
export async function load({ image, place }) {
  if (editing.item?.image === image) await allSaved();
  const before = editing.item;
  try {
    /** @type {Item} */
    const item = await get("item", { image, place });
    const isSame = before?.image === image && before.place === place;
    const label = isSame && !folder.hasObjects ? editing.label : (item.labels[0] ?? 1);
    Object.assign(editing, { item, label, fault: "", clicks: isSame ? editing.clicks : [] });
    announce("opened", isSame);
  } catch (error) {
    Object.assign(editing, { item: null, fault: /** @type {Error} */ (error).message });
  }
}

/** @param {Item} item @param {Part[]} parts @param {Box} bbox */
function correct(item, parts, bbox = item.bbox) {
  /** @param {Part[]} some */
  const pixels = (some) =>
    some
      .filter((part) => part.rings.length)
      .map((p) => p.label + p.runs)
      .join();
  if (pixels(parts) === pixels(item.parts) && bbox === item.bbox) return;
  const isEmpty = folder.hasObjects && !pixels(parts);
  Object.assign(item, { parts, bbox, state: isEmpty ? "rejected" : "corrected" });
  const { image, place, version } = item;
  save([{ image, place, version, state: "corrected", parts, bbox }]);
}

/** @param {(item: Item) => unknown} edit */
function withItem(edit) {
  if (folder.paused) return Promise.resolve(tell(folder.paused));
  return inTurn(() => editing.item && edit(editing.item));
}

/** @param {Item} item @param {string} tool @param {object} more @returns {Promise<Part[]>} */
function worked({ image, parts, bbox }, tool, more) {
  return post("tool", { image, parts, bbox, label: editing.label, tool, ...more });
}

/** @param {"brush" | "eraser" | "fill" | "specks"} tool @param {object} more */
export function useTool(tool, more = {}) {
  return withItem(async (item) => correct(item, await worked(item, tool, more)));
}

/** @param {Point} at @param {boolean} adds */
export function click([x, y], adds) {
  if (folder.clicks === "off") return tell(folder.whyNoClicks);
  return withItem(async (item) => {
    if (x < 0 || y < 0 || x >= item.width || y >= item.height) return;
    editing.clicks = [...editing.clicks, [Math.floor(x), Math.floor(y), Number(adds)]];
    announce("changed");
    correct(item, await worked(item, "click", { clicks: editing.clicks }));
  });
}

/** @param {Box} bbox */
export function moveBox(bbox) {
  return withItem(async (item) => {
    correct(item, await worked(item, "box", { bbox }), bbox);
    editing.clicks = [];
  });
}

/** A missed object, of the open one's class. It is then the one that is open. @param {Box} bbox */
export function addObject(bbox) {
  return withItem(async (item) => {
    const { image } = item;
    const parts = await worked(item, "box", { bbox });
    if (!parts[0].rings.length) throw new Error("No object was found in that box.");
    await allSaved();
    const { count } = await get("neighbours", { image, x0: 0, y0: 0, x1: 0, y1: 0 });
    if (await save([{ image, place: count, version: "", state: "corrected", parts, bbox }])) {
      await load({ image, place: count });
    }
  });
}

/** @param {Choice} choice */
export function choose(choice) {
  return withItem((item) => {
    correct(item, [{ ...choice.parts[0], label: editing.label }]);
    editing.clicks = [];
  });
}

/** @param {number} label */
export function setClass(label) {
  if (!folder.hasObjects) return inTurn(() => Object.assign(editing, { label, clicks: [] }));
  return withItem((item) => {
    editing.label = label;
    correct(item, [{ ...item.parts[0], label }]);
  });
}

/** Whether a verdict without pixels changes anything. @param {Card} card @param {State} state */
export function applies(card, state) {
  return state === "approved" ? card.state === "model" : card.state !== state;
}

/** @param {State} state Any but `corrected`. */
export function judge(state) {
  return withItem(async (item) => {
    if (!applies(item, state)) return;
    const { image, place, version } = item;
    save([{ image, place, version, state }]);
    if (state === "approved") item.state = state;
    else await load(item);
  });
}
