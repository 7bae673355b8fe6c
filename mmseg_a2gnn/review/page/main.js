// The review page. Each module does one job, and they hear of each other through folder.js.

import { tell } from "./dom.js";
import { openSelected, startEditor } from "./editor.js";
import { watchFolder } from "./folder.js";
import { startGrid } from "./grid.js";
import { startJobs } from "./jobs.js";
import { startKeys } from "./keys.js";
import { startQueue } from "./queue.js";

addEventListener("unhandledrejection", (event) => tell(event.reason));
startGrid(openSelected);
startEditor();
startJobs();
startKeys();
startQueue();
watchFolder();
