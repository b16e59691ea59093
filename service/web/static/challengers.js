// Each challenger's scores beside the followed model's, on the same trips.

import { byId, count, element, fill, score, several, table } from "./dom.js";

const SCORES = { log_loss: "Log loss (lower is better)", accuracy: "Accuracy", macro_f1: "Macro F1" };
const TONES = { better: "good", worse: "bad" };

const signed = (number) => `${number < 0 ? "−" : "+"}${score(Math.abs(number))}`;

function row(title, { followed, challenger, difference, low, high }) {
  const interval = low === null ? "not yet" : `${signed(low)} to ${signed(high)}`;
  return [title, score(followed), score(challenger), signed(difference), interval];
}

function describe({ challenger, follows, scores, verdict, trips, trips_left_out, position, whole_log }, logPosition) {
  const notes = [
    `${several(trips, "trip")} compared.`,
    trips_left_out > 0 && `${count(trips_left_out)} left out, for want of two answers from the same labels.`,
    position < logPosition && `It has learnt ${count(position)} of the log's ${count(logPosition)} entries.`,
    !whole_log && "The log had been trimmed, so it has learnt from fewer trips.",
  ];
  const rows = scores && Object.entries(SCORES).map(([name, title]) => row(title, scores[name]));
  return element(
    "div.scroll",
    element("h3", challenger, element(`span.badge.${TONES[verdict] ?? ""}`, verdict)),
    element("p.note", notes.filter(Boolean).join(" ")),
    rows && table(["Score", follows, challenger, "Difference", "95% interval"], rows),
  );
}

export function showChallengers({ comparisons = [], log_position }) {
  byId("challengers-card").hidden = comparisons.length === 0;
  fill("challengers", comparisons.map((comparison) => describe(comparison, log_position)));
}
