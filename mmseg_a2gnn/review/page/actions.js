// All that the user can do, once. The keys, the buttons and the help are made from these lists.

import { chooseNumber } from "./choices.js";
import { field } from "./dom.js";
import { applies, editing, judge, useTool } from "./editing.js";
import { closeEditor, go, openSelected, setWidth, travelTo } from "./editor.js";
import { folder, masks } from "./folder.js";
import { approveScreen, drawGrid, layout, screenful } from "./grid.js";
import { offerToExport, offerToLearn } from "./jobs.js";
import { cardAt, loadQueue, queue, select } from "./queue.js";
import { history, save } from "./saves.js";
import { fit, setView, view, zoom } from "./stage.js";

/** @param {State} state */
function judgeSelected(state) {
  const card = cardAt(queue.selected);
  if (!card) return;
  if (applies(card, state)) save([{ ...card, state }]);
  if (state !== "model") select(queue.selected + 1);
}

/** @param {string} key */
function moveSelection(key) {
  const [first, last] = screenful();
  /** @type {Record<string, number>} */
  const steps = {
    ArrowLeft: -1,
    ArrowRight: 1,
    ArrowUp: -layout.columns,
    ArrowDown: layout.columns,
    PageUp: first - last,
    PageDown: last - first,
    Home: -Infinity,
    End: Infinity,
  };
  select(queue.selected + steps[key]);
}

/** @param {string} key */
function panBy(key) {
  const step = (/Left|Up/.test(key) ? -80 : 80) / view.scale;
  setView(/Left|Right/.test(key) ? { left: view.left + step } : { top: view.top + step });
}

/** @param {string} id */
function openList(id) {
  field(id).focus();
  field(id).showPicker?.();
}

function toggleMasks() {
  masks.hidden = !masks.hidden;
  drawGrid();
}

/** @param {Tool} tool @param {string} name @param {string} key @returns {Action} */
function toolAction(tool, name, key) {
  return {
    name,
    keys: [key],
    slot: "tools",
    objectsOnly: tool === "move" || tool === "new",
    run: () => Object.assign(editing, { tool }),
    pressed: () => editing.tool === tool,
  };
}

const ARROWS = ["ArrowLeft", "ArrowRight", "ArrowUp", "ArrowDown"];
const isIdle = () => !folder.job?.running;
const hideMasks = {
  name: "Hide masks",
  keys: ["H"],
  run: toggleMasks,
  pressed: () => masks.hidden,
};
const takeBack = { name: "Back to the model's mask", keys: ["U"], edits: true, objectsOnly: true };
const reject = { name: "Reject", keys: ["X"], edits: true, objectsOnly: true };

/** @type {Record<"queue" | "editor" | "anywhere", Action[]>} */
// biome-ignore format: a table reads best with one row to a line
export const ACTIONS = {
  queue: [
    { name: "Select", keys: ARROWS, run: moveSelection, repeats: true },
    { name: "Jump", keys: ["PageUp", "PageDown", "Home", "End"], run: moveSelection, repeats: true },
    { ...hideMasks, slot: "queue-actions" },
    { name: "Edit", keys: ["Enter"], slot: "queue-actions", run: openSelected },
    { name: "Approve", keys: ["A"], slot: "queue-actions", edits: true, run: () => judgeSelected("approved") },
    { name: "Approve the screen", keys: ["Shift+A"], slot: "queue-actions", primary: true, edits: true, run: approveScreen },
    { ...reject, run: () => judgeSelected("rejected") },
    { ...takeBack, run: () => judgeSelected("model") },
    { name: "Filter by class", keys: ["C"], run: () => openList("by-class") },
    { name: "Filter by state", keys: ["S"], run: () => openList("by-state") },
    { name: "Filter by image name", keys: ["/"], run: () => field("by-name").focus() },
    { name: "Apply the filters again", keys: ["R"], run: loadQueue },
  ],
  editor: [
    { name: "Back to the queue", short: "Queue", keys: ["Escape"], slot: "way", run: closeEditor },
    { name: "Previous", keys: ["ArrowLeft"], slot: "way", run: () => go(-1), enabled: () => queue.selected > 0 },
    { name: "Next", keys: ["ArrowRight"], slot: "way", run: () => go(1) },
    { ...takeBack, short: "Reset", slot: "editor-actions", run: () => judge("model"), enabled: () => editing.item?.state !== "model" },
    { ...reject, slot: "editor-actions", run: () => judge("rejected") },
    { name: "Approve, and next", keys: ["A"], slot: "editor-actions", primary: true, edits: true, run: () => [judge("approved"), go(1)] },
    toolAction("click", "Click", "S"),
    toolAction("brush", "Brush", "B"),
    toolAction("eraser", "Eraser", "E"),
    toolAction("move", "Move the box", "M"),
    toolAction("new", "New object", "N"),
    { name: "Smaller brush", keys: ["["], run: () => setWidth(editing.width / 1.3 - 0.5), repeats: true },
    { name: "Larger brush", keys: ["]"], run: () => setWidth(editing.width * 1.3 + 0.5), repeats: true },
    { name: "Fill holes", keys: ["F"], slot: "cleaning", edits: true, run: () => useTool("fill") },
    { name: "Drop specks", keys: ["D"], slot: "cleaning", edits: true, run: () => useTool("specks") },
    { name: folder.hasObjects ? "Take another answer" : "Paint that class", keys: [..."123456"], run: (key) => chooseNumber(Number(key) - 1) },
    { name: "Choose the class", keys: ["C"], run: () => openList("class") },
    { ...hideMasks, slot: "viewing" },
    { name: "Fit the object", keys: ["0"], slot: "viewing", objectsOnly: true, run: () => fit("object") },
    { name: "Whole photo", keys: ["W"], slot: "viewing", run: () => fit("photo") },
    { name: "Zoom in", keys: ["+", "="], run: () => zoom(1.4), repeats: true },
    { name: "Zoom out", keys: ["-"], run: () => zoom(1 / 1.4), repeats: true },
    { name: "Pan", keys: ARROWS.map((key) => `Shift+${key}`), run: panBy, repeats: true },
  ],
  anywhere: [
    { name: "Undo", keys: ["Ctrl+Z"], slot: "folder-actions", edits: true, run: () => travelTo("undo"), enabled: () => history.undo.length > 0 },
    { name: "Redo", keys: ["Ctrl+Y", "Ctrl+Shift+Z"], slot: "folder-actions", edits: true, run: () => travelTo("redo"), enabled: () => history.redo.length > 0 },
    { name: "Learn from my fixes", keys: ["L"], slot: "folder-actions", run: offerToLearn, enabled: isIdle },
    { name: "Export", keys: ["O"], slot: "folder-actions", run: offerToExport, enabled: isIdle },
  ],
};

/** What the pointer does in the editor, for the help. */
export const GESTURES = [
  ["Add a part", "Click"],
  ["Take a part away", "Right-click", "Alt+Click"],
  ["Edit a neighbour", "Shift+Click"],
  ["Pan", "Space+Drag", "Middle drag"],
  ["Zoom", "Wheel"],
];
