// What the number keys choose from: the other answers for the open object's box, or the classes of
// an image whose labels have no objects.

import { get } from "./api.js";
import { element, make } from "./dom.js";
import { choose, editing, setClass } from "./editing.js";
import { classDot, folder, on } from "./folder.js";
import { drawMask } from "./outlines.js";
import { drawPhoto, viewOf } from "./photo.js";

const SIDE = 80;
let asked = 0;

/** @param {Item} item @param {Choice} choice @param {number} index */
function choiceButton(item, choice, index) {
  const side = Math.round(SIDE * devicePixelRatio);
  const canvas = make("canvas", { width: side, height: side });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const view = viewOf(item.bbox, SIDE, SIDE, 1.15);
  const draw = () => {
    drawPhoto(context, item, view, draw);
    drawMask(context, choice.parts[0], view.scale * 1.5, true);
  };
  draw();
  const key = make("kbd", {}, `${index + 1}`);
  return make("button", { onclick: () => choose(choice) }, canvas, choice.source, key);
}

/** @param {number} label @param {number} index */
function classButton(label, index) {
  const name = make("span", { className: "name" }, folder.classes[label]);
  const key = index < 6 ? [make("kbd", {}, `${index + 1}`)] : [];
  return make(
    "button",
    { className: "class", onclick: () => setClass(label) },
    classDot(label),
    name,
    ...key,
  );
}

/** @param {string} title @param {HTMLElement[]} buttons */
function show(title, buttons = []) {
  element("choices-title").textContent = title;
  element("choices").replaceChildren(...buttons);
}

async function fetchChoices() {
  const { item } = editing;
  const mine = ++asked;
  if (!item) return show("");
  if (!folder.hasObjects) return show("In this image", item.labels.map(classButton));
  show("Looking for other answers…");
  await new Promise((resolve) => setTimeout(resolve, 200)); // the user may only be passing through
  if (mine !== asked) return;
  const found = await get("choices", { image: item.image, place: item.place }).catch(() => null);
  if (mine !== asked) return;
  /** @type {Choice[]} */
  const choices = found ?? [];
  const buttons = choices.map((choice, index) => choiceButton(item, choice, index));
  show(buttons.length ? "Other answers" : found ? "The sources agree." : "", buttons);
}

/** @param {number} index */
export function chooseNumber(index) {
  // While an edit is under way, these may be the answers for the item before.
  if (!editing.working) element("choices").querySelectorAll("button")[index]?.click();
}

export function startChoices() {
  /** The box that the choices are for. */
  let box = "";
  /** @param {boolean} isSame */
  const update = (isSame) => {
    const now = `${editing.item?.bbox}`;
    if (!isSame || now !== box) fetchChoices();
    box = now;
  };
  on("opened", update);
  on("saved", () => update(true));
}
