// Sending verdicts to the server, one after another, and taking them back.

import { keyText, post, Refusal } from "./api.js";
import { element, tell } from "./dom.js";
import { announce, showCounts } from "./folder.js";

/** Steps to undo and to redo. The server writes each, as the verdicts that would do it. */
export const history = {
  /** @type {Verdict[][]} */ undo: [],
  /** @type {Verdict[][]} */ redo: [],
};

/**
 * For each item, the versions that this tab's own saves have led it through. A verdict on any of
 * them holds for the latest. One on any other version is the server's to refuse.
 * @type {Map<string, {earlier: Set<string>, latest: string}>}
 */
const versions = new Map();
let line = Promise.resolve(true);
let waiting = 0;

/** @param {Changed} card */
function remember(card) {
  const known = versions.get(keyText(card));
  const earlier = known?.latest === card.was ? known.earlier : new Set();
  versions.set(keyText(card), { earlier: earlier.add(card.was), latest: card.version });
}

/** @param {Verdict} verdict */
function upToDate(verdict) {
  const known = versions.get(keyText(verdict));
  return known?.earlier.has(verdict.version) ? { ...verdict, version: known.latest } : verdict;
}

/** @param {string} text @param {boolean} unsaved */
function showSaved(text, unsaved = false) {
  element("saved").textContent = text;
  element("saved").classList.toggle("unsaved", unsaved);
}

/** Tries until the server has it or refuses it for good. @param {Verdict[]} verdicts */
async function send(verdicts) {
  for (let tries = 0; ; tries++) {
    try {
      /** @type {Saved} */
      const saved = await post("save", verdicts.map(upToDate));
      saved.changed.forEach(remember);
      showCounts(saved.counts);
      announce("saved", saved.changed);
      return saved.undo;
    } catch (error) {
      if (!tries) tell(error);
      if (!(error instanceof Refusal && error.passes)) return null;
      showSaved("Not saved yet", true);
      await new Promise((resolve) => setTimeout(resolve, 1500));
    }
  }
}

/** @param {() => Promise<boolean>} task Says whether it was saved. */
function inTurn(task) {
  waiting++;
  showSaved("Saving…");
  line = line.then(async () => {
    const isSaved = await task();
    if (!--waiting) showSaved(isSaved ? "Saved" : "Not saved", !isSaved);
    if (!isSaved) announce("refused");
    announce("changed");
    return isSaved;
  });
  return line;
}

/** @param {Verdict[]} verdicts One step, which is undone as a whole. */
export function save(verdicts) {
  return inTurn(async () => {
    const undo = await send(verdicts);
    if (undo) history.undo.push(undo);
    history.redo = [];
    return Boolean(undo);
  });
}

/** @param {"undo" | "redo"} way @returns {Promise<Key | undefined>} What it changed. */
export async function travel(way) {
  await line;
  const step = history[way].pop();
  if (!step) return;
  await inTurn(async () => {
    const back = await send(step);
    if (back) history[way === "undo" ? "redo" : "undo"].push(back);
    return Boolean(back);
  });
  return step[0];
}

/** Resolves when all that was sent so far has been answered. */
export function allSaved() {
  return line;
}

addEventListener("beforeunload", (event) => {
  if (waiting) event.preventDefault();
});
