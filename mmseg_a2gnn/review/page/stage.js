// The editor's canvas: the view, and all that is drawn in it.

import { get } from "./api.js";
import { element } from "./dom.js";
import { editing } from "./editing.js";
import { folder, masks, on } from "./folder.js";
import { drawMask, pathOf } from "./outlines.js";
import { drawPhoto, viewOf } from "./photo.js";

export const canvas = /** @type {HTMLCanvasElement} */ (element("canvas"));
const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
export const view = { left: 0, top: 0, scale: 1 };

/** What the pointer is doing, until the server has answered it. */
export const sketch = {
  /** @type {Set<{points: Point[], width: number, erases: boolean}>} */ strokes: new Set(),
  /** @type {Box | null} */ box: null,
  /** @type {Point | null} */ pointer: null,
};

let neighbours = { image: "", found: /** @type {Neighbour[]} */ ([]) };
let frame = 0;
let neighbourTimer = 0;

export function redraw() {
  if (frame) return;
  frame = requestAnimationFrame(() => {
    frame = 0;
    draw();
  });
}

function draw() {
  const { item } = editing;
  if (!item) return context.reset();
  // Programs that drive the page find the photo's pixels by this.
  canvas.dataset.view = JSON.stringify(view);
  drawPhoto(context, item, view, redraw);
  if (!masks.hidden) {
    for (const other of others()) drawMask(context, other, view.scale, false);
    for (const part of item.parts) drawMask(context, part, view.scale, true);
    if (folder.hasObjects && !(sketch.box && editing.tool === "move")) drawBox(item.bbox);
    for (const [x, y, adds] of editing.clicks)
      drawDot(x + 0.5, y + 0.5, 4, adds ? "#2fd573" : "#ff5347");
  }
  if (sketch.box) drawBox(sketch.box);
  context.lineCap = context.lineJoin = "round";
  for (const { points, width, erases } of sketch.strokes) {
    context.beginPath();
    for (const point of [points[0], ...points]) context.lineTo(...point);
    context.strokeStyle = erases ? "#000000a0" : `${folder.colours[editing.label]}90`;
    context.lineWidth = width;
    context.stroke();
  }
  if (sketch.pointer && ["brush", "eraser"].includes(editing.tool)) {
    drawDot(...sketch.pointer, (editing.width * view.scale) / 2, "#00000030");
  }
}

/** @param {number} x @param {number} y @param {number} radius On the screen. @param {string} fill */
function drawDot(x, y, radius, fill) {
  context.beginPath();
  context.arc(x, y, radius / view.scale, 0, 2 * Math.PI);
  Object.assign(context, { fillStyle: fill, strokeStyle: "#fff", lineWidth: 1.5 / view.scale });
  context.fill();
  context.stroke();
}

/** @param {Box} box */
function drawBox([x, y, width, height]) {
  const isMoved = editing.tool === "move";
  context.setLineDash(isMoved ? [] : [4 / view.scale, 4 / view.scale]);
  Object.assign(context, { strokeStyle: "#ffffffc0", lineWidth: 1 / view.scale });
  context.strokeRect(x, y, width, height);
  context.setLineDash([]);
  for (const corner of isMoved ? [0, 1, 2, 3] : []) {
    drawDot(x + width * (corner % 2), y + height * (corner >> 1), 4, "#16181c");
  }
}

function others() {
  const { item } = editing;
  return neighbours.image === item?.image
    ? neighbours.found.filter((n) => n.place !== item.place)
    : [];
}

/** @param {Point} at */
export function neighbourAt(at) {
  context.resetTransform();
  return others().find(({ rings }) => context.isPointInPath(pathOf(rings), ...at, "evenodd"));
}

function fetchNeighbours(delay = 0) {
  clearTimeout(neighbourTimer);
  const mine = setTimeout(async () => {
    const image = editing.item?.image;
    if (!(image && folder.hasObjects)) return;
    const x1 = view.left + canvas.clientWidth / view.scale;
    const y1 = view.top + canvas.clientHeight / view.scale;
    const answer = await get("neighbours", { image, x0: view.left, y0: view.top, x1, y1 }).catch(
      () => null,
    );
    if (answer && mine === neighbourTimer) neighbours = { image, found: answer.found };
    redraw();
  }, delay);
  neighbourTimer = mine;
}

/** @param {Partial<typeof view>} next */
export function setView(next) {
  Object.assign(view, next);
  fetchNeighbours(120);
  redraw();
}

/** @param {"object" | "photo"} what */
export function fit(what) {
  const { item } = editing;
  if (!item) return;
  const size = [canvas.clientWidth, canvas.clientHeight];
  const whole = viewOf([0, 0, item.width, item.height], size[0], size[1], 1.03);
  const near = viewOf(item.bbox, size[0], size[1], 1.45);
  setView(what === "object" && near.scale > whole.scale ? near : whole);
}

/** @param {number} factor @param {Point} around On the canvas. */
export function zoom(factor, [x, y] = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
  const side = Math.max(editing.item?.width ?? 1, editing.item?.height ?? 1);
  const scale = Math.max(Math.min(view.scale * factor, 64), Math.min(200 / side, 1));
  const shift = 1 / view.scale - 1 / scale;
  setView({ left: view.left + x * shift, top: view.top + y * shift, scale });
}

export function startStage() {
  new ResizeObserver(() => {
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    draw();
  }).observe(canvas);
  on("changed", redraw);
  on("saved", () => fetchNeighbours());
  on("opened", (isSame) => {
    if (isSame) return fetchNeighbours();
    fit("object");
    editing.width = Math.max(1, Math.round(24 / view.scale));
  });
}
