// The latest shifts in words, each with its group's shares before and after.

import { day, element, fill, moment, percent, several } from "./dom.js";
import { modeColour } from "./trend.js";

const MOST_LISTED = 3;
const MODES_DRAWN = 3;

const clamp = (share) => Math.min(Math.max(share, 0), 1);

function beforeAndAfter({ changes, shares }, modes) {
  const moved = Object.keys(changes)
    .sort((one, other) => Math.abs(changes[other]) - Math.abs(changes[one]))
    .slice(0, MODES_DRAWN)
    .map((mode) => ({ mode, before: clamp(shares[mode] - changes[mode]), after: shares[mode] }));
  const most = Math.max(0.01, ...moved.flatMap(({ before, after }) => [before, after]));
  const length = (when, share, background) => {
    const made = element(`span.${when}`);
    Object.assign(made.style, { width: percent(share / most, 1), background });
    return made;
  };
  const rows = moved.flatMap(({ mode, before, after }) => [
    element("span.name", mode),
    element("span.pair", length("before", before, "var(--faint)"), length("after", after, modeColour(mode, modes))),
    element("span.figure", `${percent(before)} → ${percent(after)}`),
  ]);
  return element("div.before-after", rows);
}

function shiftItem(shift, modes) {
  const raised = shift.date ? `on ${day(shift.date)}` : `at label ${moment(shift)}`;
  const basis = element("p.note", `Raised ${raised}, from ${several(shift.trips, "trip")}.`);
  return element("li", element("p", shift.text), beforeAndAfter(shift, modes), basis);
}

export function showShifts(shifts, modes) {
  const items = shifts.slice(0, MOST_LISTED).map((shift) => shiftItem(shift, modes));
  fill("shifts", items.length ? items : element("li.nothing", "No recent shift has been found."));
}
