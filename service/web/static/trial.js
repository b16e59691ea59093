// The form to try a trip.

import { json } from "./api.js";
import { bar, byId, element, fill, percent, table } from "./dom.js";

const HINTS = { clock: "17:30", date: "2024-03-31T08:15" };

const fields = new Map();

function control({ kind }) {
  if (kind === "category") return element("select", new Option("", ""));
  const input = element("input");
  return Object.assign(input, kind === "number" ? { type: "number", step: "any" } : { placeholder: HINTS[kind] ?? "" });
}

/** Features and categories are only ever added, so what has been typed stays. */
export function showFields(features) {
  for (const feature of features) {
    if (!fields.has(feature.name)) {
      fields.set(feature.name, control(feature));
      byId("fields").append(element("label", element("span", feature.name), fields.get(feature.name)));
    }
    const field = fields.get(feature.name);
    if (field.options) {
      field.append(...feature.categories.slice(field.options.length - 1).map((name) => new Option(name, name)));
    }
  }
}

function reasonsTable(reasons) {
  const rows = reasons.map(({ text, effect }) => [
    element("span.reason", text),
    bar(Math.abs(effect / reasons[0].effect), `${effect > 0 ? "+" : ""}${effect.toFixed(2)}`, effect > 0 ? "" : "warn"),
  ]);
  return element("div.scroll.reasons", table(["Why this mode?", "Effect on its log-odds"], rows));
}

function showAnswer({ mode, probabilities, members, reasons, left_out = {}, missing = [] }) {
  const rows = Object.entries(probabilities)
    .sort(([, one], [, other]) => other - one)
    .map(([name, probability]) => [
      element("span.name", name),
      bar(probability, percent(probability, 1)),
      members.filter((member) => member.mode === name).map((member) => member.name).join(", "),
    ]);
  const likeliest = Math.max(...Object.values(probabilities));
  fill(
    "answer",
    element("p.verdict", "Predicted mode: ", element("b", mode ?? "none yet")),
    probabilities[mode] < likeliest && element("p.note", "Not the likeliest mode: the model's decision rule chose it."),
    element("div.scroll", table(["Mode", "Probability", "Members for it"], rows)),
    reasons.length > 0 && reasonsTable(reasons),
    Object.entries(left_out).map(([name, cause]) => element("p.note.warn", `${name} was left out: ${cause}.`)),
    missing.length > 0 && element("p.note", `The model usually gets these too: ${missing.join(", ")}.`),
  );
}

byId("trip-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const given = [...fields]
    .filter(([, field]) => field.value !== "")
    .map(([name, field]) => [name, field.type === "number" ? field.valueAsNumber : field.value]);
  try {
    showAnswer(await json("try", { body: { features: Object.fromEntries(given) } }));
  } catch (error) {
    const isLearner = error.status === 404;
    fill("answer", element("p.bad", isLearner ? "This process only learns. Open an API process's page." : error.message));
  }
});
