// The Models view: a panel for each way of fitting a model to a file. Any of them can become the desk's model.

import { onChange } from "../core/result.js";
import { textOf } from "../core/section.js";
import { store } from "../core/store.js";
import { fittedModels } from "../market/model.js";
import { byId } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import * as calibration from "./calibration.js";
import * as forecast from "./forecast.js";
import * as implied from "./implied.js";

for (const [name, { section, result, show }] of Object.entries({ forecast, calibration, implied })) {
  fittedModels[name] = result;
  mount(byId(`${name}-fields`), section.fields);
  new Panel(name, result, show, { needs: `${name}.file` });
  byId(`use-${name}`).addEventListener("click", () => store.set({ "model.source": name }));
  onChange(() => (byId(`use-${name}`).hidden = textOf("model.source") === name));
}
