// Keeps the page up to date, and chooses between the key prompt, the empty state and the board.

import { hasKey, json, root, useKey } from "./api.js";
import { showChallengers } from "./challengers.js";
import { drawRetraining, drawScores } from "./charts.js";
import { byId, fill } from "./dom.js";
import { showAlarms, showEvents } from "./events.js";
import { showHealth, showTiles, showTrouble } from "./overview.js";
import { showShifts } from "./shifts.js";
import { showImportance, showMembers, showModes, showShares } from "./tables.js";
import { drawTrend, loadShares } from "./trend.js";
import { showFields } from "./trial.js";

const REFRESH_MS = 2000;

let shown = null;
let timer = null;

function showOnly(...ids) {
  for (const id of ["key-form", "health", "empty", "board"]) byId(id).hidden = !ids.includes(id);
}

function showPulse(text, tone) {
  Object.assign(byId("pulse"), { textContent: text, className: tone });
}

function showPicker(models, current) {
  const picker = byId("picker");
  picker.hidden = models.length < 2 && models[0] === current;
  fill("picker", models.map((name) => new Option(name, name)));
  if (document.activeElement !== picker) picker.value = current ?? "";
}

function showFirstSteps() {
  const base = new URL(".", location).href;
  const key = hasKey() ? ' -H "Authorization: Bearer $APP_KEY"' : "";
  const post = (route, body) =>
    `curl ${base}${route}${key} \\\n  -H 'Content-Type: application/json' \\\n  -d '${body}'`;
  fill("replay-command", `modeshift replay trips.csv --target mode --url ${base.slice(0, -1)}`);
  fill(
    "curl-commands",
    post("predict", '{"trip_id": "1", "features": {"distance_km": 1.2}}'),
    "\n",
    post("label", '{"trip_id": "1", "mode": "walk"}'),
  );
}

function draw() {
  const { status, events, timeline, features, shares, shifts } = shown;
  const isEmpty = status.scores.trips === 0;
  const hasBoard = !isEmpty || events.length > 0;
  showOnly("health", isEmpty && "empty", hasBoard && "board");
  document.title = `${status.model} · modeshift`;
  showHealth(status, events);
  if (isEmpty) showFirstSteps();
  if (!hasBoard) return;
  // Before any label there can be alarms on predicted trips, and nothing else.
  byId("board").classList.toggle("alarms-only", isEmpty);
  showAlarms(events);
  if (isEmpty) return;
  showShifts(shifts, Object.keys(shares.shares));
  drawTrend(shares, shifts);
  showTiles(status);
  showChallengers(status);
  showModes(status);
  showShares(shares);
  showImportance(status);
  showMembers(status);
  showEvents(events);
  showFields(features);
  drawScores(status, timeline, events);
  drawRetraining(status.members);
}

async function load() {
  const { models } = await json(new URL("models", root));
  const status = await json("status").catch((error) => {
    if (error.status === 404) showPicker(models, null);
    throw error;
  });
  showPicker(models, status.model);
  const version = JSON.stringify(status);
  if (version === shown?.version) return;
  const paths = ["drift?type=shift", "drift?limit=1000", "timeline", "features"];
  // Years of shares are slow to sum, so they may take only a tenth of the time.
  const began = Date.now();
  const isDue = began >= (shown?.sharesDue ?? 0);
  const [shares, { events: shifts }, ...parts] = await Promise.all([isDue ? loadShares() : shown.shares, ...paths.map((path) => json(path))]);
  const sharesDue = isDue ? began + 10 * (Date.now() - began) : shown.sharesDue;
  shown = Object.assign({ status, version: isDue ? version : null, shares, sharesDue, shifts }, ...parts);
  draw();
}

async function refresh() {
  try {
    if (!document.hidden || !shown) await load();
    showPulse("Live", "good");
  } catch (error) {
    if (error.status === 401 || error.status === 403) {
      shown = null;
      showOnly("key-form");
      showPulse("Locked", "");
      fill("key-problem", hasKey() && "That is not one of this service's read keys.");
      byId("key").focus();
      return;
    }
    showPulse("Not live", "bad");
    showTrouble(error.message, shown !== null);
    byId("key-form").hidden = true;
    byId("health").hidden = false;
    if (shown) shown.version = null;
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, REFRESH_MS);
}

byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  useKey(byId("key").value.trim());
  event.target.reset();
  refresh();
});
byId("picker").addEventListener("change", ({ target }) => {
  location.assign(new URL(`models/${encodeURIComponent(target.value)}/`, root));
});
byId("event-type").addEventListener("change", () => showEvents(shown.events));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => shown?.version && draw());
refresh();
