// The first glance: is the model healthy, and its headline figures.

import { byId, count, day, element, fill, percent, score, several } from "./dom.js";

// The same bounds as the Prometheus alert rules.
const FAR_BEHIND = 5000;
const FALLEN = 0.8;
const RECENT_LABELS = 1000;

export const leader = (members) =>
  members.reduce((best, member) =>
    (member.weight - best.weight || member.rolling_f1 - best.rolling_f1) > 0 ? member : best,
  );

function rebuilding({ rebuild }) {
  if (!rebuild) return [];
  const progress = rebuild.position ? `${count(rebuild.position)} of ${count(rebuild.of)} log entries done` : "about to begin";
  return [`The model is being made anew without the labels that were taken out: ${progress}. The one in use goes on answering.`];
}

function showVerdict(tone, title, lines) {
  byId("health").className = tone;
  fill("health", element("strong", title), element("div", lines.map((line) => element("p", line))));
}

export function showTrouble(cause, hasFigures) {
  const stale = hasFigures ? " The figures below are the last that came." : "";
  showVerdict("bad", "No data", [`${cause[0].toUpperCase()}${cause.slice(1)}. Trying again.${stale}`]);
}

function concerns(status, events) {
  const { rolling, scores } = status;
  const age = (event) => status.labels_seen - event.at;
  const behind = status.labels_accepted - status.labels_seen;
  const alarm = events.find((event) => event.type === "alarm" && age(event) < event.window);
  const shift = events.find((event) => event.type === "shift" && age(event) < RECENT_LABELS);
  const failure = events.find((event) => event.type === "failure" && age(event) < RECENT_LABELS);
  const hasFallen = scores.trips > rolling.trips && rolling.macro_f1 < FALLEN * scores.macro_f1;
  return [
    shift && "A new mode shift has been found.",
    alarm && `Alarm on ${alarm.source} trips: ${alarm.text}.`,
    hasFallen && `Macro F1 has fallen to ${score(rolling.macro_f1)}, from ${score(scores.macro_f1)} overall.`,
    failure && `${failure.member} failed: ${failure.cause}`,
    behind > FAR_BEHIND && `The learner is ${count(behind)} labels behind.`,
  ].filter(Boolean);
}

export function showHealth(status, events) {
  const found = concerns(status, events);
  const alarm = events.find((event) => event.type === "alarm");
  if (!status.ready) {
    showVerdict("bad", "Not ready", [status.state]);
  } else if (found.length) {
    showVerdict("warn", "Needs a look", [...found, ...rebuilding(status)]);
  } else if (status.rebuild) {
    showVerdict("good", "Rebuilding", rebuilding(status));
  } else if (!status.scores.trips) {
    const waiting = `${several(status.pending_trips, "trip")} predicted and waiting for a label.`;
    showVerdict("good", "Ready", [status.pending_trips ? waiting : "Waiting for the first trip."]);
  } else {
    const lately = alarm ? `in the last ${count(status.labels_seen - alarm.at)} labels` : "of late";
    const since = alarm?.date ? `since ${day(alarm.date)}` : lately;
    const calm = status.drift_alarms + status.prediction_alarms ? since : "so far";
    showVerdict("good", "Healthy", [`No alarm ${calm}, and the learner is keeping up.`]);
  }
}

function tile(name, title, value, note) {
  const made = element("div.card.tile", element("h2", title), element("b", value), element("p.note", note));
  made.id = `tile-${name}`;
  return made;
}

function accuracyTile({ rolling, expected_accuracy: expected }) {
  const figure = (value, note) => element("div", element("b", value), element("p.note", note));
  const figures = element(
    "div.accuracies",
    figure(percent(rolling.accuracy, 1), "measured"),
    figure(expected == null ? "–" : percent(expected, 1), "expected"),
    element("p.note", "The expected one needs no labels, so it cannot see a change of behaviour on the same trips."),
  );
  return Object.assign(element("div.card.tile", element("h2", "Accuracy on the latest trips"), figures), { id: "tile-accuracy" });
}

export function showTiles(status) {
  const { rolling, scores, imbalance } = status;
  const best = leader(status.members);
  const worst = imbalance.worst_served;
  const queued = status.labels_accepted - status.labels_seen;
  const dropped = status.pending_dropped ? `, ${count(status.pending_dropped)} dropped for room` : "";
  const unlabelled = `${count(status.pending_trips)} awaiting a label`;
  fill(
    "tiles",
    tile("labels", "Labels learnt", count(status.labels_seen), (queued > 0 ? `${count(queued)} queued` : unlabelled) + dropped),
    accuracyTile(status),
    tile("f1", "Rolling macro F1", score(rolling.macro_f1), `${score(scores.macro_f1)} overall`),
    tile("alarms", "Alarms", count(status.drift_alarms), `and ${count(status.prediction_alarms)} on predicted trips`),
    tile("replacements", "Replacements", count(status.replacements), several(status.drift_detections, "detection")),
    tile("leader", "Leading member", best.name, `${percent(best.weight)} of the say`),
    tile("worst", "Worst-served mode", worst, `${percent(scores.per_mode[worst].recall)} of its trips found`),
  );
}
