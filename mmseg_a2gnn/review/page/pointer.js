// What pressing, dragging and scrolling do on the canvas, for each tool.

import { addObject, click, editing, inTurn, load, moveBox, useTool } from "./editing.js";
import { announce, folder } from "./folder.js";
import { canvas, neighbourAt, redraw, setView, sketch, view, zoom } from "./stage.js";

const SLOP = 4; // pixels of the screen that a click may move
const GRIP = 10; // and from which a box's side can be held
let isSpaceDown = false;

/** @param {MouseEvent} event @returns {Point} */
function inPhoto(event) {
  const { left, top } = canvas.getBoundingClientRect();
  return [
    view.left + (event.clientX - left) / view.scale,
    view.top + (event.clientY - top) / view.scale,
  ];
}

/** @param {PointerEvent} press @param {() => unknown} [ifStill] @returns {Gesture} */
function pan(press, ifStill) {
  const { left, top, scale } = view;
  let hasMoved = false;
  return {
    move(_, event) {
      const [across, down] = [event.clientX - press.clientX, event.clientY - press.clientY];
      hasMoved ||= Math.hypot(across, down) > SLOP;
      if (hasMoved) setView({ left: left - across / scale, top: top - down / scale });
    },
    end: () => hasMoved || ifStill?.(),
  };
}

/** @param {Point} start @param {boolean} erases @returns {Gesture} */
function paint(start, erases) {
  const stroke = { points: [start], width: editing.width, erases };
  sketch.strokes.add(stroke);
  return {
    move: (at) => stroke.points.push(at),
    async end() {
      await useTool(erases ? "eraser" : "brush", stroke);
      sketch.strokes.delete(stroke);
      redraw();
    },
  };
}

/** Which of left, top, right and bottom a press holds. @param {Point} at @param {Box} box */
function heldSides(at, [x, y, width, height]) {
  const sides = [x, y, x + width, y + height];
  const gaps = sides.map(
    (side, index) => (at[index % 2] - side) * (index < 2 ? 1 : -1) * view.scale,
  );
  if (gaps.some((gap) => gap < -GRIP)) return null;
  const near = gaps.map((gap, index) => gap < GRIP && gap < gaps[(index + 2) % 4]);
  return near.includes(true) ? near : [true, true, true, true];
}

/**
 * Drags some sides of `box`, or without `held` a new one.
 * @param {Item} item @param {Point} start @param {boolean[] | null} held
 * @param {(box: Box) => unknown} done @returns {Gesture}
 */
function dragBox(item, start, held, done) {
  const [x, y, width, height] = held ? item.bbox : [...start, 0, 0];
  const limits = [item.width, item.height];
  return {
    move(at) {
      const [x0, y0, x1, y1] = [x, y, x + width, y + height].map((side, index) => {
        const shift = (held?.[index] ?? index > 1) ? at[index % 2] - start[index % 2] : 0;
        return Math.max(0, Math.min(Math.round(side + shift), limits[index % 2]));
      });
      sketch.box = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
    },
    async end(at) {
      const isMeant = Math.hypot(at[0] - start[0], at[1] - start[1]) * view.scale > SLOP;
      if (isMeant && sketch.box?.[2] && sketch.box[3]) await done(sketch.box);
      sketch.box = null;
      announce("changed");
    },
  };
}

/** @param {Item} item @param {PointerEvent} event @returns {Gesture} */
function begin(item, event) {
  const at = inPhoto(event);
  const takesAway = event.button === 2 || event.altKey;
  if (event.button === 1 || isSpaceDown) return pan(event);
  if (event.shiftKey) {
    const other = neighbourAt(at);
    return pan(event, () => other && inTurn(() => load({ image: item.image, place: other.place })));
  }
  if (editing.tool === "click" || folder.paused) return pan(event, () => click(at, !takesAway));
  if (editing.tool === "move") return dragBox(item, at, heldSides(at, item.bbox), moveBox);
  if (editing.tool === "new") return dragBox(item, at, null, addObject);
  return paint(at, (editing.tool === "eraser") !== takesAway);
}

export function startPointer() {
  /** @type {Gesture | null} */
  let gesture = null;
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.onpointerdown = (event) => {
    if (!editing.item || gesture) return;
    canvas.setPointerCapture(event.pointerId);
    gesture = begin(editing.item, event);
    redraw();
  };
  canvas.onpointermove = (event) => {
    sketch.pointer = inPhoto(event);
    gesture?.move?.(sketch.pointer, event);
    if (gesture || ["brush", "eraser"].includes(editing.tool)) redraw();
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    gesture?.end?.(inPhoto(event), event);
    gesture = null;
  };
  canvas.onpointerleave = () => {
    sketch.pointer = null;
    redraw();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    // A pinch on a touchpad comes as a wheel with Ctrl, in smaller steps.
    zoom(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), [event.offsetX, event.offsetY]);
  };
  for (const name of /** @type {const} */ (["keydown", "keyup"])) {
    addEventListener(name, (event) => {
      if (event.key === " ") isSpaceDown = name === "keydown";
    });
  }
  addEventListener("blur", () => {
    isSpaceDown = false;
  });
}
