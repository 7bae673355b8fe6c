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
  context.fillStyle = `${colour}30`;
  if (isEdited) context.fill(path, "evenodd");
  const width = isEdited ? 2 : 1;
  // A dark rim keeps the line in sight on a photo of its own colour.
  for (const [strokeStyle, rim] of /** @type {const} */ ([
    ["#00000090", 1.5],
    [colour, 0],
  ])) {
    Object.assign(context, { strokeStyle, lineWidth: (width + rim) / scale });
    context.stroke(path);
  }
}
