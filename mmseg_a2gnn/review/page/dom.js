// Making elements, and telling the user things. Names only ever enter the page as text.

/** @param {string} id */
export function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id Of an input or a select. */
export function field(id) {
  return /** @type {HTMLInputElement} */ (element(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return /** @type {HTMLElementTagNameMap[Tag]} */ (made);
}

/** @param {number} count */
export function number(count) {
  return count.toLocaleString("en");
}

/** A message, with what it has in backticks as code. @param {string} text */
export function prose(text) {
  return text.split("`").map((part, index) => (index % 2 ? make("code", {}, part) : part));
}

let toastTimer = 0;

/** @param {unknown} news A message, or an error. */
export function tell(news) {
  const toast = element("toast");
  const text = news instanceof Error ? news.message : String(news);
  toast.replaceChildren(...prose(text));
  toast.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toast.toggleAttribute("hidden", true), 2000 + 50 * text.length);
}

export const dialog = /** @type {HTMLDialogElement} */ (element("dialog"));

/**
 * @param {string} title
 * @param {(Node | string)[]} body Each string is a paragraph.
 * @param {[name: string, key: string, run: () => unknown][]} answers
 */
export function showDialog(title, body, answers = []) {
  element("dialog-title").textContent = title;
  const parts = body.map((part) =>
    typeof part === "string" ? make("p", {}, ...prose(part)) : part,
  );
  element("dialog-body").replaceChildren(...parts);
  /** @type {typeof answers} */
  const all = [["Close", "Esc", () => {}], ...answers];
  const buttons = all.map(([name, key, run], index) => {
    const onclick = () => {
      dialog.close();
      run();
    };
    const className = index ? "primary" : "";
    return make("button", { onclick, className, value: key }, name, make("kbd", {}, key));
  });
  element("dialog-actions").replaceChildren(...buttons);
  dialog.onkeydown = (event) => {
    if (!dialog.open) return; // it keeps the focus for a moment after it closes
    const plain = !(event.ctrlKey || event.metaKey);
    if (plain) buttons.find((button) => button.value === event.key.toUpperCase())?.click();
    event.stopPropagation();
  };
  if (!dialog.open) dialog.showModal();
  dialog.focus();
}
