"use strict";
// Users' text only ever enters the page as text nodes, attributes or encoded paths.
const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#data").textContent);
const PAGE_SIZE = 48;
const PROBLEMS_SHOWN = 200;
const STAGE_NAMES = { seeds: "Seeds", propagation: "After A²GNN" };
let shown = data.images;
let page = 0;
let opened = 0;

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function classTag(label) {
  const swatch = make("span", { className: "swatch" });
  swatch.style.background = data.colours[label];
  return make("span", { className: "tag" }, swatch, data.classes[label]);
}

function outlines(image) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  svg.setAttribute("viewBox", `0 0 ${image.width} ${image.height}`);
  for (const [, , x, y, width, height] of image.boxes) {
    const rect = svg.appendChild(document.createElementNS(svg.namespaceURI, "rect"));
    for (const [name, value] of Object.entries({ x, y, width, height })) rect.setAttribute(name, value);
  }
  return svg;
}

// The photo under the mask from `folder`, or under its boxes if there is none.
function view(image, folder) {
  const file = encodeURIComponent(image.id);
  const photo = make("img", { loading: "lazy", src: `photos/${file}.jpg`, alt: folder ? "" : "photo" });
  const cover = folder
    ? make("img", { loading: "lazy", src: `${folder}/${file}.png`, alt: "mask", className: "mask" })
    : outlines(image);
  return make("span", { className: "view" }, photo, cover);
}

// Under a class filter, an image ranks by its least confident box of that class.
function confidence(image) {
  const own = image.boxes.filter((box) => box[0] === Number($("#filter").value));
  return own.length ? Math.min(...own.map((box) => box[1])) : image.score;
}

// Who made the mask, if not the model alone.
function origin(image) {
  return image.corrected ? "corrected" : { all: "given", some: "partly given" }[image.drawn];
}

function card(image, index) {
  const score = confidence(image).toFixed(2);
  const state = origin(image) === "partly given" ? `${score}, partly given` : origin(image) ?? score;
  const caption = make("span", { className: "caption" }, make("strong", {}, state), ` ${image.id}`,
    make("br"), ...image.labels.map(classTag));
  return make("button", { className: "card", onclick: () => showStages(index) },
    view(image), view(image, "masks"), caption);
}

function showPage(number) {
  page = number;
  const start = page * PAGE_SIZE;
  const images = shown.slice(start, start + PAGE_SIZE);
  $("#cards").replaceChildren(...images.map((image, i) => card(image, start + i)));
  $("#position").textContent = shown.length
    ? `${start + 1} to ${start + images.length} of ${shown.length}` : "No image matches";
  $("#previous").disabled = page === 0;
  $("#next").disabled = start + PAGE_SIZE >= shown.length;
}

function focusCard(index) {
  const number = Math.floor(index / PAGE_SIZE);
  if (number !== page) showPage(number);
  $("#cards").children[index % PAGE_SIZE].focus();
}

function showStages(index) {
  const image = shown[(opened = index)];
  const stages = [["Photo"], ...data.stages.map((s) => [STAGE_NAMES[s], `../stages/${s}`]),
    [origin(image) ? `Final mask (${origin(image)})` : "Final mask", "../masks"]];
  $("#title").textContent = image.id;
  $("#stages").replaceChildren(...stages.map(([name, folder]) =>
    make("figure", {}, view(image, folder), make("figcaption", {}, name))));
  $("#instances").replaceChildren(...[...image.boxes].sort((a, b) => a[1] - b[1]).map(([label, score, x, y]) =>
    make("li", {}, classTag(label), `confidence ${score.toFixed(2)}, at ${x}, ${y}`)));
  if (!$("dialog").open) $("dialog").showModal();
}

function applyFilter() {
  const label = Number($("#filter").value);
  const text = $("#search").value.trim().toLowerCase();
  shown = data.images
    .filter((image) => (!label || image.labels.includes(label)) && image.id.toLowerCase().includes(text))
    .map((image) => [confidence(image), image]).sort((a, b) => a[0] - b[0]).map((pair) => pair[1]);
  showPage(0);
}

function fillClasses() {
  const totals = data.classes.map(() => ({ images: 0, boxes: 0, pixels: 0, scores: 0, imageScores: 0 }));
  let pixels = 0;
  for (const image of data.images) {
    pixels += image.width * image.height;
    for (const label of image.labels) { totals[label].images++; totals[label].imageScores += image.score; }
    for (const [label, score] of image.boxes) { totals[label].boxes++; totals[label].scores += score; }
    for (const [label, count] of image.pixels) if (totals[label]) totals[label].pixels += count;
  }
  totals.forEach((total, label) => {
    if (!total.images) return;
    const mean = total.boxes ? total.scores / total.boxes : total.imageScores / total.images;
    const cells = [classTag(label), total.images, total.boxes,
      `${(100 * total.pixels / pixels).toFixed(2)}%`, mean.toFixed(2)];
    $("tbody").append(make("tr", {}, ...cells.map((cell) => make("td", {}, cell))));
    $("#filter").append(make("option", { value: label }, data.classes[label]));
  });
}

function fillProblems() {
  const groups = new Map();
  for (const problem of data.problems) {
    const name = `${problem.severity}: ${problem.kind}`;
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name).push(`${problem.file}: ${problem.message}`);
  }
  $("#problems summary").textContent = `Problems in the input (${data.problems.length})`;
  for (const [name, lines] of groups) {
    const more = lines.length > PROBLEMS_SHOWN ? ["The rest are in manifest.json."] : [];
    const items = [...lines.slice(0, PROBLEMS_SHOWN), ...more].map((line) => make("li", {}, line));
    $("#problems").append(make("details", {}, make("summary", {}, `${name} (${lines.length})`), make("ul", {}, ...items)));
  }
}

document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step || event.altKey || event.target.matches("input, select") || !shown.length) return;
  event.preventDefault();
  const place = [...$("#cards").children].indexOf(document.activeElement);
  const from = $("dialog").open ? opened : page * PAGE_SIZE + place;
  const index = Math.max(0, Math.min(shown.length - 1, from + step));
  ($("dialog").open ? showStages : focusCard)(index);
});
$("dialog").onclose = () => focusCard(opened);
$("#filter").onchange = $("#search").oninput = applyFilter;
$("#previous").onclick = () => focusCard((page - 1) * PAGE_SIZE);
$("#next").onclick = () => focusCard((page + 1) * PAGE_SIZE);
const yours = data.images.filter(origin).length;
$("#summary").textContent = `${data.images.length - yours} model-labelled images` +
  `${yours ? ` and ${yours} with masks of yours` : ""}, least confident first. ` +
  "Confidence is a guess, not a measurement; a2gnn export writes the worst out for correction.";
$("#notices").append(...data.notices.map((notice) => make("p", {}, notice)));
fillClasses();
fillProblems();
showPage(0);
