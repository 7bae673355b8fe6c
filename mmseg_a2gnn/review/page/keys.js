// Giving each action its key, its button and its line in the help.

import { ACTIONS, GESTURES } from "./actions.js";
import { dialog, element, make, showDialog, tell } from "./dom.js";
import { isEditing } from "./editor.js";
import { announce, folder, on } from "./folder.js";

/** @type {Record<string, string>} */
const SIGNS = {
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "↑",
  ArrowDown: "↓",
  Escape: "Esc",
  PageUp: "PgUp",
  PageDown: "PgDn",
  Shift: "⇧",
  Ctrl: navigator.platform.startsWith("Mac") ? "⌘" : "Ctrl",
};

/** @type {Action} */
const HELP = { name: "Keys", keys: ["?"], slot: "folder-actions", run: showHelp };

/** @param {string} key */
function keyCap(key) {
  return make(
    "kbd",
    {},
    key
      .split(/\+(?=.)/)
      .map((part) => SIGNS[part] ?? part)
      .join(" "),
  );
}

/** @param {Action[]} actions */
function offered(actions) {
  return actions.filter((action) => folder.hasObjects || !action.objectsOnly);
}

function showHelp() {
  /** @param {Action[]} actions */
  const rows = (actions) => offered(actions).map(({ name, keys }) => [name, ...keys]);
  const groups = Object.entries({
    Anywhere: rows([...ACTIONS.anywhere, HELP]),
    "In the queue": rows(ACTIONS.queue),
    "In the editor": rows(ACTIONS.editor),
    "With the pointer": GESTURES,
  });
  const lines = groups.flatMap(([title, group]) => [
    make("h3", {}, title),
    ...group.map(([name, ...keys]) => make("div", {}, make("span", {}, name), ...keys.map(keyCap))),
  ]);
  showDialog("Keys", [make("section", { className: "keys" }, ...lines)]);
}

/** As the actions spell it. Shift is left out where it only reaches a sign. @param {KeyboardEvent} event */
function keyOf({ key, ctrlKey, metaKey, shiftKey }) {
  const isSign = key.length === 1 && key.toLowerCase() === key.toUpperCase();
  const name = key.length === 1 ? key.toUpperCase() : key;
  return `${ctrlKey || metaKey ? "Ctrl+" : ""}${shiftKey && !isSign ? "Shift+" : ""}${name}`;
}

/** @param {Action} action @param {string} key */
async function perform(action, key) {
  if (action.edits && folder.paused) return tell(folder.paused);
  try {
    const running = action.run(key);
    announce("changed");
    await running;
  } catch (error) {
    tell(error);
  }
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const { target } = event;
  if (dialog.open || !event.key) return;
  const isTyping = target instanceof HTMLInputElement && target.type === "search";
  if (isTyping || target instanceof HTMLSelectElement) {
    if (["Enter", "Escape"].includes(event.key)) target.blur();
    return;
  }
  if (target instanceof HTMLButtonElement && ["Enter", " "].includes(event.key)) return;
  const key = keyOf(event);
  const actions = [...ACTIONS[isEditing() ? "editor" : "queue"], ...ACTIONS.anywhere, HELP];
  const action = offered(actions).find(({ keys }) => keys.includes(key));
  if (!action || (event.altKey && key.length > 1)) return;
  event.preventDefault();
  if (action.repeats || !event.repeat) perform(action, key);
}

/** @param {Action} action */
function addButton(action) {
  const [key] = action.keys;
  const properties = { className: action.primary ? "primary" : "", title: action.name };
  const button = make("button", properties, action.short ?? action.name, keyCap(key));
  button.onclick = () => perform(action, key);
  on("changed", () => {
    button.disabled = action.enabled?.() === false || Boolean(action.edits && folder.paused);
    if (action.pressed) button.ariaPressed = `${action.pressed()}`;
  });
  element(action.slot ?? "").append(button);
}

export function startKeys() {
  const all = offered([...Object.values(ACTIONS).flat(), HELP]);
  for (const action of all.filter(({ slot }) => slot)) addButton(action);
  addEventListener("keydown", onKey);
  // A control that was used hands the keyboard back, so that the next key is an action again.
  for (const name of ["click", "change"]) {
    addEventListener(name, (event) => {
      const control = document.activeElement;
      const isDone = name === "change" ? "select" : "button, [type=range]";
      const byPointer = name === "change" || /** @type {MouseEvent} */ (event).detail > 0;
      if (byPointer && control instanceof HTMLElement && control.matches(isDone)) control.blur();
    });
  }
  announce("changed");
}
