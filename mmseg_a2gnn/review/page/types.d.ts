// What passes between the page and api.py. Coordinates are x and y in the photo's pixels.

type State = "model" | "approved" | "corrected" | "rejected";
type Point = [x: number, y: number];
type Box = [x: number, y: number, width: number, height: number];
type Tool = "click" | "brush" | "eraser" | "move" | "new";

/** Names an object, or an image whose labels have no objects. */
interface Key {
  image: string;
  place: number;
}

interface Card extends Key {
  state: State;
  labels: number[];
  score: number;
  version: string;
}

/** The pixels of one class. Only the server reads `runs`; `rings` are x, y, x, y... to draw. */
interface Part {
  label: number;
  runs: string;
  rings: number[][];
}

interface Item extends Card {
  width: number;
  height: number;
  tileSide: number;
  photo: string;
  bbox: Box;
  parts: Part[];
}

interface Neighbour {
  place: number;
  label: number;
  rings: number[][];
}

interface Choice {
  source: string;
  parts: Part[];
}

interface Verdict extends Key {
  version: string;
  state: State;
  parts?: Part[] | null;
  bbox?: Box | null;
}

/** A card after a save. An object that was taken back has only its key and an empty version. */
interface Changed extends Card {
  was: string;
}

interface Saved {
  undo: Verdict[];
  changed: Changed[];
  counts: Record<State, number>;
}

interface Job {
  number: number;
  kind: "learn" | "export";
  running: boolean;
  failed: boolean;
  step: string;
  percent: number | null;
  lines: string[];
}

interface Status {
  name: string;
  classes: string[];
  colours: string[];
  hasObjects: boolean;
  counts: Record<State, number>;
  loads: number;
  paused: string;
  clicks: "loading" | "ready" | "off";
  whyNoClicks: string;
  command: string;
  job: Job | null;
}

/** Something that the user can do, by its key or by its button in the element with the id `slot`. */
interface Action {
  name: string;
  keys: string[];
  run: (key: string) => unknown;
  slot?: string;
  short?: string;
  primary?: boolean;
  /** It changes the folder, so it waits while that cannot be written. */
  edits?: boolean;
  objectsOnly?: boolean;
  repeats?: boolean;
  enabled?: () => boolean;
  pressed?: () => boolean;
}

/** What a press of the pointer has begun. */
interface Gesture {
  move?: (at: Point, event: PointerEvent) => void;
  end?: (at: Point, event: PointerEvent) => void;
}
