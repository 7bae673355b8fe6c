// The editor's screen: going in and out of it, and the panels round the canvas.

import { startChoices } from "./choices.js";
import { element, field, make, number, prose, tell } from "./dom.js";
import { editing, inTurn, load, setClass } from "./editing.js";
import { announce, classOptions, folder, on, STATE_NAMES } from "./folder.js";
import { showSelected } from "./grid.js";
import { startPointer } from "./pointer.js";
import { prepare, queue, select, selectKey } from "./queue.js";
import { allSaved, travel } from "./saves.js";
import { startStage } from "./stage.js";

const HINTS = {
  click: "Click to add a part. Right-click or Alt-click to take one away. Drag to pan.",
  brush: "Drag to paint, and right-drag to erase. Hold Space to pan.",
  eraser: "Drag to erase. Hold Space to pan.",
  move: "Drag the box or its sides, and the mask is drawn again.",
  new: "Drag a box round an object that was missed.",
};

export function isEditing() {
  return document.body.dataset.screen === "editor";
}

export function openSelected() {
  const key = queue.keys[queue.selected];
  if (!key) return;
  document.body.dataset.screen = "editor";
  prepare();
  return inTurn(() => load(key));
}

export function closeEditor() {
  return inTurn(async () => {
    await allSaved();
    document.body.dataset.screen = "queue";
    editing.item = null;
    showSelected();
  });
}

/** @param {number} steps Along the queue. */
export function go(steps) {
  const index = queue.selected + steps;
  if (index >= queue.keys.length) {
    tell("That was the last one.");
    return closeEditor();
  }
  select(index);
  return openSelected();
}

/** Undo or redo, and show what that changed. @param {"undo" | "redo"} way */
export function travelTo(way) {
  return inTurn(async () => {
    const key = await travel(way);
    if (key) selectKey(key);
    if (key && isEditing()) await loadOrSelected(key);
  });
}

/** An added object may be gone. @param {Key} key */
async function loadOrSelected(key) {
  await load(key);
  if (!editing.item && queue.keys.length) await load(queue.keys[queue.selected]);
}

/** @param {number} width */
export function setWidth(width) {
  editing.width = Math.max(1, Math.min(Math.round(width), 2000));
  announce("changed");
}

function hint() {
  if (!editing.item) return "";
  if (editing.tool !== "click" || folder.clicks === "ready") return HINTS[editing.tool];
  return folder.whyNoClicks || "SAM is loading. The other tools work meanwhile.";
}

function showPanels() {
  const { item, fault } = editing;
  const position = `${number(queue.selected + 1)} of ${number(queue.keys.length)}`;
  const image = item?.image ?? queue.keys[queue.selected]?.image ?? "";
  element("title").replaceChildren(make("span", { className: "quiet" }, `${position} · `), image);
  element("fault").replaceChildren(...prose(fault));
  element("fault").hidden = !fault;
  element("hint").replaceChildren(...prose(hint()));
  element("state").textContent = item ? STATE_NAMES[item.state] : "";
  element("state").className = item?.state ?? "";
  element("score").textContent = item?.score.toFixed(2) ?? "";
  if (!editing.working) field("class").value = `${editing.label}`;
  field("width").value = `${Math.log2(editing.width)}`;
  element("width-text").textContent = `${editing.width} px`;
  element("editor").ariaBusy = `${editing.working > 0}`;
  element("canvas").style.cursor = editing.working ? "progress" : "";
}

export function startEditor() {
  const listClasses = () => element("class").replaceChildren(...classOptions());
  const reload = () => inTurn(() => editing.item && loadOrSelected(editing.item));
  listClasses();
  element("class").onchange = () => setClass(Number(field("class").value));
  element("width").oninput = () => setWidth(2 ** Number(field("width").value));
  on("changed", showPanels);
  on("refused", reload);
  on("reloaded", () => {
    listClasses();
    reload();
  });
  startStage();
  startPointer();
  startChoices();
}
