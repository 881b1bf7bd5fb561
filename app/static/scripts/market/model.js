// The model that prices use: typed in, forecast, fitted, or given as JSON.

import * as read from "../core/readers.js";
import { anyFilled, folded, isObject, Section } from "../core/section.js";

/**
 * The results that give a `model`, by the choice that names them. The Models view adds them. Each value also has its
 * `origin` in words, its `warnings`, and perhaps `doubtsIn(inputs)`, which warns of a market that it does not suit.
 */
export const fittedModels = {};

const sourceIs = (source) => (text) => text("model.source") === source;
const isTyped = sourceIs("typed");
const JUMP = ["probability", "mean", "std"].map((name) => `overnight.jump.${name}`);
const NIGHT_TERMS = [...JUMP, "overnight.weekend_volatility", "overnight.events", "overnight.evening_share", "overnight.morning_share"];

/** What `forecast --json` and its like save holds the model under `model`. */
function modelJson(text) {
  const given = read.json(text);
  const model = given?.model ?? given;
  if (!isObject(model) || !model.type) throw new read.Unreadable('Paste a model, such as {"type": "cev", "volatility": 0.25, "exponent": 0.5}.');
  return model;
}

const eventMove = read.percentage({ min: 0, max: 200, doubtfulBelow: 0.5 });
const event = read.reader(
  (text) => {
    const [at, size] = read.whenAndSize(text, "2027-01-29 4");
    return { at, move: eventMove(size) };
  },
  ({ at, move }) => `${read.when.write(at)} ${eventMove.write(move)}`,
);

const volatility = { unit: "%", read: read.curveOf(read.volatility), shown: isTyped, span: "third" };
const jump = { unit: "%", required: anyFilled("model", JUMP), shown: isTyped, span: "third" };
const nightShare = { unit: "%", placeholder: "by the clock", read: read.share, shown: isTyped };

export const modelSection = new Section("model", null, [
  {
    name: "source",
    label: "Model",
    choices: [
      ["typed", "Typed volatilities"],
      ["forecast", "The forecast"],
      ["calibration", "The long-run calibration"],
      ["implied", "The fit to smiles"],
      ["json", "A model in JSON"],
    ],
    // An error in a model that no other field holds is shown here.
    aliases: ["model"],
    span: "all",
  },
  { ...volatility, name: "volatility", label: "Day", value: "15", required: true, hint: "Annual volatility from open to close." },
  {
    ...volatility,
    name: "overnight.volatility",
    label: "Night",
    value: "11",
    placeholder: "none",
    required: anyFilled("model", NIGHT_TERMS),
    hint: "From close to open, without the jump: a night's variance is its square / 252. With none, the market never closes.",
  },
  { ...volatility, name: "overnight.weekend_volatility", label: "Weekend", placeholder: "as night" },
  {
    name: "json",
    label: "Model in JSON",
    isLong: true,
    read: modelJson,
    required: true,
    shown: sourceIs("json"),
    hint: "Any model that the API takes, or a saved forecast or fit. Its volatilities are decimals.",
    span: "all",
  },
  ...folded("Jump, events, trading hours", [
    { ...jump, name: JUMP[0], label: "Jump chance", hint: "Of a jump on any one night.", read: read.share },
    { ...jump, name: JUMP[1], label: "Jump mean", hint: "Of the log jump.", read: read.percentage({ min: -500, max: 200, doubtfulBelow: 0.05 }) },
    { ...jump, name: JUMP[2], label: "Jump std dev", hint: "Of the log jump.", read: read.percentage({ min: 0, max: 200, doubtfulBelow: 0.1 }) },
    {
      name: "overnight.events",
      label: "Events and their moves",
      placeholder: "2027-01-29 4",
      unit: "%",
      hint: "The day whose open shows each event, and the standard deviation of its move.",
      read: read.listOf(event),
      shown: isTyped,
      span: "all",
    },
    { ...nightShare, name: "overnight.evening_share", label: "Evening's share", hint: "Of a night's variance, from the close to the end of trading hours." },
    { ...nightShare, name: "overnight.morning_share", label: "Morning's share", hint: "Of a night's variance, from the start of trading hours to the open." },
  ]),
]);

/** The typed volatilities, whichever model the desk uses. */
export function typedModelOf(inputs) {
  inputs.sections.add(modelSection);
  const { source: _source, ...typed } = modelSection.read((key) => (key === "model.source" ? "typed" : inputs.text(key)));
  return { type: "black_scholes", ...typed };
}

/** The model as the API takes it. */
export async function modelOf(inputs) {
  const { source, json } = inputs.values(modelSection);
  if (source === "typed") return typedModelOf(inputs);
  return json ?? (await inputs.result(fittedModels[source])).model;
}

/** The inverse, as `Section.write` gives it. A model that the typed fields cannot hold goes in as JSON. */
export function writeModel({ type, ...terms }) {
  const typed = modelSection.write({ ...terms, source: "typed" });
  if (type === "black_scholes" && typed.unknown.length === 0) return typed;
  return { texts: { "model.source": "json", "model.json": JSON.stringify({ type, ...terms }, null, 1) }, given: [], unknown: [] };
}
