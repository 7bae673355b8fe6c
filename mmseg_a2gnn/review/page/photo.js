// Drawing any part of a photo, from tiles of the size that the zoom calls for.

import { address } from "./api.js";

/** @typedef {{left: number, top: number, scale: number}} View The corner, and screen pixels to one. */

const MOST_TILES = 200;
/** The least recently drawn first. @type {Map<string, HTMLImageElement>} */
const tiles = new Map();

/** @param {string} src @param {() => void} redraw Called if it was not there yet, once it is. */
function tile(src, redraw) {
  const picture = tiles.get(src) ?? Object.assign(new Image(), { src });
  tiles.delete(src);
  tiles.set(src, picture);
  if (tiles.size > MOST_TILES) tiles.delete(tiles.keys().next().value ?? "");
  if (picture.naturalWidth) return picture;
  picture.addEventListener("load", redraw, { once: true });
  picture.onerror = () => tiles.delete(src);
  return null;
}

/**
 * Leaves the context in the photo's coordinates.
 * @param {CanvasRenderingContext2D} context @param {Item} item @param {View} view
 * @param {() => void} redraw
 */
export function drawPhoto(context, item, view, redraw) {
  const { canvas } = context;
  const scale = view.scale * devicePixelRatio;
  const coarsest = Math.max(
    0,
    Math.ceil(Math.log2(Math.max(item.width, item.height) / item.tileSide)),
  );
  const finest = Math.min(coarsest, Math.max(0, Math.floor(-Math.log2(scale))));
  context.reset();
  context.imageSmoothingEnabled = view.scale < 12; // close up, pixels show as squares
  // The coarsest level is one tile, and stands in for those that have yet to arrive.
  for (const level of new Set([coarsest, finest])) {
    const side = item.tileSide * 2 ** level;
    const right = Math.min(item.width, view.left + canvas.width / scale);
    const bottom = Math.min(item.height, view.top + canvas.height / scale);
    for (let row = Math.max(0, Math.floor(view.top / side)); row * side < bottom; row++) {
      for (
        let column = Math.max(0, Math.floor(view.left / side));
        column * side < right;
        column++
      ) {
        const query = { image: item.image, photo: item.photo, level, column, row };
        const picture = tile(address("tile", query), redraw);
        if (!picture) continue;
        // On whole pixels of the screen, so that no seam shows.
        const [x0, x1] = [0, picture.width].map((x) =>
          Math.round((column * side + x * 2 ** level - view.left) * scale),
        );
        const [y0, y1] = [0, picture.height].map((y) =>
          Math.round((row * side + y * 2 ** level - view.top) * scale),
        );
        context.drawImage(picture, x0, y0, x1 - x0, y1 - y0);
      }
    }
  }
  context.setTransform(scale, 0, 0, scale, -view.left * scale, -view.top * scale);
}

/** The view that has a box in the middle of a canvas. @param {Box} box @param {number} room */
export function viewOf([x, y, width, height], across = 1, down = 1, room = 1) {
  const scale = Math.min(across / (width * room), down / (height * room), 24);
  return { left: x + (width - across / scale) / 2, top: y + (height - down / scale) / 2, scale };
}
