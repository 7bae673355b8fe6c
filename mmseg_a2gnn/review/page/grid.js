// The queue as a grid of cards. Only those in sight, and a row on either side, are in the page.

import { address, keyText } from "./api.js";
import { element, make } from "./dom.js";
import { classDot, folder, masks, on, STATE_NAMES } from "./folder.js";
import { cardAt, fetchCards, prepare, queue, select } from "./queue.js";
import { save } from "./saves.js";

const LEAST_WIDTH = 168;
const CAPTION = 38;
const scroller = element("scroller");
const grid = element("grid");
export const layout = { columns: 1, width: LEAST_WIDTH, height: LEAST_WIDTH + CAPTION };

/** By what each shows. @type {Map<string, HTMLElement>} */
let shown = new Map();
let pictureTimer = 0;
let prepareTimer = 0;

/** @param {Card} card */
function cardElement(card) {
  const { image, place, version, state, labels } = card;
  const picture = make("img", { alt: "", draggable: false });
  const query = { image, place, version, loads: folder.loads, ...(masks.hidden && { plain: 1 }) };
  picture.dataset.src = address("crop", query);
  picture.onerror = () => picture.replaceWith(make("div", { className: "gap" }, "No photo"));
  const dots = labels.slice(0, 5).map(classDot);
  const name = labels.map((label) => folder.classes[label]).join(", ");
  const verdict = state === "model" ? card.score.toFixed(2) : STATE_NAMES[state];
  const made = make(
    "div",
    { className: "card", role: "option", title: `${name} in ${image}` },
    picture,
    make(
      "p",
      {},
      ...dots,
      make("span", { className: "name" }, name),
      make("span", { className: state }, verdict),
    ),
    make("p", { className: "quiet" }, make("span", { className: "name" }, image)),
  );
  made.dataset.state = state;
  return made;
}

function loadPictures() {
  for (const picture of grid.querySelectorAll("img")) picture.src ||= picture.dataset.src ?? "";
}

/** The first card of the first row that is whole on the screen, and the one after the last. */
export function screenful() {
  const top = scroller.scrollTop - grid.offsetTop + scroller.offsetTop;
  const first = Math.max(0, Math.ceil(top / layout.height - 0.1));
  // A row counts if only its caption is cut off.
  const last = Math.floor((top + scroller.clientHeight + CAPTION) / layout.height);
  return [first, Math.max(last, first + 1)].map((row) =>
    Math.min(row * layout.columns, queue.keys.length),
  );
}

export function drawGrid() {
  if (!grid.clientWidth) return;
  const columns = Math.max(1, Math.floor(grid.clientWidth / LEAST_WIDTH));
  const width = Math.floor(grid.clientWidth / columns);
  const { height } = Object.assign(layout, { columns, width, height: width + CAPTION });
  grid.style.height = `${Math.ceil(queue.keys.length / columns) * height}px`;
  const [first, last] = screenful();
  const [start, end] = [Math.max(0, first - 2 * columns), last + 2 * columns];
  fetchCards(start, end);
  const before = shown;
  shown = new Map();
  for (let index = start; index < end; index++) {
    const card = cardAt(index);
    if (!card) continue;
    const name = [keyText(card), card.version, folder.loads, masks.hidden].join();
    const made = before.get(name) ?? grid.appendChild(cardElement(card));
    made.dataset.index = `${index}`;
    made.ariaSelected = `${index === queue.selected}`;
    const [left, top] = [(index % columns) * width, Math.floor(index / columns) * height];
    made.style.cssText = `left:${left}px;top:${top}px;width:${width}px;height:${height}px`;
    shown.set(name, made);
  }
  for (const [name, made] of before) if (!shown.has(name)) made.remove();
  // Cards that fly past in a long scroll should not each cost the server a photo.
  clearTimeout(pictureTimer);
  pictureTimer = setTimeout(loadPictures, 40);
}

export function showSelected() {
  drawGrid();
  const top = Math.floor(queue.selected / layout.columns) * layout.height;
  const lowest = top + layout.height + 18 - scroller.clientHeight;
  scroller.scrollTop = Math.min(top, Math.max(lowest, scroller.scrollTop));
}

/** Approves the cards on the screen whose pictures have been shown, and scrolls past them. */
export function approveScreen() {
  const [first, last] = screenful();
  /** @type {Verdict[]} */
  const verdicts = [];
  for (let index = first; index < last; index++) {
    const card = cardAt(index);
    const made = grid.querySelector(`[data-index="${index}"]`);
    const picture = made?.querySelector("img");
    if (!made || (picture && !picture.naturalWidth))
      throw new Error("Some pictures have yet to load.");
    if (picture && card?.state === "model") verdicts.push({ ...card, state: "approved" });
  }
  if (verdicts.length) save(verdicts);
  scroller.scrollTop = (last / layout.columns) * layout.height;
  select(last);
}

/** @param {() => unknown} open Opens the selected item. */
export function startGrid(open) {
  scroller.onscroll = drawGrid;
  new ResizeObserver(drawGrid).observe(scroller);
  grid.onclick = (event) => {
    const card = /** @type {HTMLElement} */ (event.target).closest(".card");
    if (!(card instanceof HTMLElement)) return;
    select(Number(card.dataset.index));
    open();
  };
  on("cards", drawGrid);
  on("selected", () => {
    showSelected();
    clearTimeout(prepareTimer);
    prepareTimer = setTimeout(prepare, 700); // after the pictures
  });
}
