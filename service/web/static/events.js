// The lists of alarms and of all events, and Evidently's report on an alarm.

import { request, root } from "./api.js";
import { byId, count, day, element, fill, moment, score, several } from "./dom.js";

const MOST_LISTED = 100;
const TONES = {
  alarm: "warn",
  shift: "warn",
  turnover: "warn",
  behaviour: "warn",
  promotion: "good",
  failure: "bad",
  skipped: "bad",
};

const trial = (event) =>
  `${event.judge} ${score(event.shadow_score)} against ${score(event.incumbent_score)}`;

function detected({ kinds, tests }) {
  const columns = tests.map((test) => test.column).filter(Boolean);
  return `retrains, triggered by: ${kinds.join(", ")}${columns.length ? ` (${columns.join(", ")})` : ""}`;
}

const WORDING = new Map(
  Object.entries({
    detection: detected,
    promotion: (event) => `took a new model: ${trial(event)}`,
    rejection: (event) => `kept its model: the new one had ${trial(event)}`,
    "first-fit": (event) => `was first fitted, on ${several(event.trained_on, "trip")}`,
    failure: (event) => event.cause,
    rebuild: (event) => `Rebuilt from the log${event.exact ? "" : ", as a warm start"}: ${event.cause}`,
    regrowth: (event) => `started afresh, at ${count(event.nodes)} nodes`,
    skipped: (event) => `A label was not learnt: ${event.cause}`,
  }),
);

const describe = (event) => event.text ?? WORDING.get(event.type)?.(event) ?? "";

export function showEvents(events) {
  const picker = byId("event-type");
  const chosen = picker.value;
  const types = [...new Set([chosen, ...events.map((event) => event.type)])].filter(Boolean).sort();
  fill("event-type", new Option("all types", ""), types.map((type) => new Option(type, type)));
  picker.value = chosen;
  const items = events
    .filter((event) => !chosen || event.type === chosen)
    .slice(0, MOST_LISTED)
    .map((event) =>
      element(
        "li.event",
        element("span.note", moment(event)),
        element(`span.badge.${TONES[event.type] ?? ""}`, event.type),
        element("span", event.member && [element("span.name", event.member), " "], describe(event)),
      ),
    );
  fill("events", items.length ? items : element("li.nothing", "Nothing has happened yet."));
}

function alarmItem(alarm) {
  const title = alarm.date
    ? `${several(alarm.window, "trip")} up to ${day(alarm.date)}`
    : `Trips ${count(alarm.end - alarm.window + 1)} to ${count(alarm.end)}`;
  const button = element("button", "Full report");
  Object.assign(button.dataset, { id: alarm.id, title: `${title}, against earlier trips` });
  const moved = alarm.columns.map((column) =>
    element("p.moved", element("span.warn", column.direction === "up" ? "▲" : "▼"), column.text),
  );
  const heading = element("span", element("span.name", title), element("span.badge", alarm.source));
  return element("li", element("div.heading", heading, button), moved);
}

export function showAlarms(events) {
  const items = events.filter((event) => event.type === "alarm").slice(0, MOST_LISTED).map(alarmItem);
  const none = "No recent alarm. The first test comes after two windows of trips.";
  fill("alarms", items.length ? items : element("li.nothing", none));
}

async function openReport({ id, title }) {
  const waiting = element("p.nothing", "Evidently is making the report. That takes some seconds.");
  fill("report-title", title);
  byId("report-body").replaceChildren(waiting);
  byId("report").showModal();
  try {
    const html = await (await request(`drift/${id}/report`, { seconds: 200 })).text();
    const frame = element("iframe");
    Object.assign(frame, { title, sandbox: "allow-scripts", src: new URL("static/report.html", root) });
    frame.addEventListener("load", () => frame.contentWindow.postMessage(html, "*"), { once: true });
    waiting.replaceWith(frame);
  } catch (error) {
    waiting.textContent = `No report: ${error.message}.`;
  }
}

byId("alarms").addEventListener("click", ({ target }) => target.dataset.id && openReport(target.dataset));
byId("report").addEventListener("close", () => byId("report-body").replaceChildren());
