// Starts the desk page. core/ holds the store and the results that rest on it, ui/ draws fields and panels, and each
// other folder is a view. Importing a view's modules declares its fields and its panels.

import "./book/fit.js";
import "./book/prices.js";
import { keepStore } from "./core/keeping.js";
import * as live from "./live/panel.js";
import "./market/panel.js";
import "./models/panels.js";
import "./quote/comparison.js";
import "./quote/diagram.js";
import "./quote/loading.js";
import "./quote/price.js";
import "./risk/panel.js";
import { startBar } from "./ui/bar.js";
import { byId } from "./ui/dom.js";
import { refreshFields } from "./ui/fields.js";
import { startRouter } from "./ui/router.js";

await keepStore((isKept) => (byId("not-kept").hidden = isKept));
refreshFields();
startBar(live);
startRouter();
live.resume();
