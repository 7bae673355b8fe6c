// Drawing masks, in a context that is in the photo's coordinates.

import { folder } from "./folder.js";

/** @type {WeakMap<number[][], Path2D>} */
const paths = new WeakMap();

/** @param {number[][]} rings */
export function pathOf(rings) {
  let path = paths.get(rings);
  if (path) return path;
  path = new Path2D();
  for (const ring of rings) {
    path.moveTo(ring[0], ring[1]);
    for (let index = 2; index < ring.length; index += 2) path.lineTo(ring[index], ring[index + 1]);
    path.closePath();
  }
  paths.set(rings, path);
  return path;
}

/**
 * @param {CanvasRenderingContext2D} context @param {Part | Neighbour} mask
 * @param {number} scale @param {boolean} isEdited Then it is filled, and its outline is bolder.
 */
export function drawMask(context, { label, rings }, scale, isEdited) {
  const path = pathOf(rings);
  const colour = folder.colours[label] ?? "#999999"; // pixels that training ignores have no class
  if (isEdited) {
    context.fillStyle = `${colour}30`;
    context.fill(path, "evenodd");
    context.strokeStyle = "#00000090";
    context.lineWidth = 3.5 / scale;
    context.stroke(path);
  }
  context.strokeStyle = colour;
  context.lineWidth = (isEdited ? 2 : 1.2) / scale;
  context.stroke(path);
}
