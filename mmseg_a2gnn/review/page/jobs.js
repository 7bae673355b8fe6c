// The two buttons that work on the whole folder: learning from the fixes, and exporting.

import { post } from "./api.js";
import { make, number, showDialog, tell } from "./dom.js";
import { inTurn } from "./editing.js";
import { folder, on, refresh } from "./folder.js";
import { allSaved } from "./saves.js";

/** The number of the last job whose end the user has been told of. */
let told = folder.job ? folder.job.number - Number(folder.job.running) : 0;

/** @param {string} name @param {object} [options] */
function start(name, options) {
  return inTurn(async () => {
    await allSaved();
    await post(name, options);
    await refresh();
  }).catch(tell);
}

export function offerToLearn() {
  const title = "Learn from my fixes";
  if (folder.command) {
    const why =
      "This folder does not record its input. Run the command that made it again, with the same " +
      "data and options. This page follows, and the button works from then on.";
    return showDialog(title, [why, make("code", {}, folder.command)]);
  }
  const body = [
    `Fixed so far: ${number(folder.counts.corrected)}. The model learns from those, and labels ` +
      `the ${number(folder.counts.model)} that are left again. What you have reviewed stays.`,
    "That is a whole run of `a2gnn label`. Meanwhile you can look, but not edit.",
  ];
  showDialog(title, body, [["Learn", "L", () => start("learn")]]);
}

export function offerToExport() {
  const body = [
    "This writes a data set with its photos and splits, into a new folder in exports/.",
  ];
  showDialog("Export", body, [
    ["COCO", "C", () => start("export", { format: "coco" })],
    ["YOLO", "Y", () => start("export", { format: "yolo" })],
  ]);
}

export function startJobs() {
  on("status", () => {
    const { job } = folder;
    if (!job || job.running || job.number <= told) return;
    told = job.number;
    const what = job.kind === "learn" ? "Learning" : "The export";
    showDialog(`${what} ${job.failed ? "failed" : "has finished"}`, job.lines);
  });
}
