// Plotly's theme, and the charts of scores and of retraining.

import { byId, count, day, fill } from "./dom.js";

const OPTIONS = { displayModeBar: false, responsive: true };
const MEMBER_COLOURS = ["#8f7ad6", "#3fa7b8", "#c9739f", "#98a04a", "#b08968", "#7f8ea3"];
const LONGEST_LABEL = 28;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Plotly reads tags such as <a href> in its labels. */
export function label(text, longest = LONGEST_LABEL) {
  const short = text.length > longest ? `${text.slice(0, longest - 1)}…` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function plot(id, traces, { xaxis, yaxis, ...layout }) {
  const axis = { gridcolor: colour("line"), zeroline: false, automargin: true, fixedrange: true };
  const themed = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") }, namelength: -1 },
    margin: { t: 8, r: 8, b: 8, l: 8 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    showlegend: true,
    dragmode: false,
    // Keeps the lines that were hidden by a click hidden.
    uirevision: id,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
  };
  Plotly.react(id, traces, { ...themed, ...layout }, OPTIONS);
}

const when = ({ date, at }) => (date ? `on ${day(date)}` : `at label ${count(at)}`);

/** Labels need not come in the order of their dates, so they set the scale and dates name the ticks. */
function timeAxis(timeline) {
  const dated = timeline.filter((point) => point.date);
  if (!dated.length) return { title: { text: "labels learnt", standoff: 6 }, tickformat: ",d" };
  const gap = dated.at(-1).at / Math.max(2, byId("scores-chart").clientWidth / 130);
  const ticks = [dated[0]];
  for (const point of dated) {
    if (point.at - ticks.at(-1).at >= gap && point.date !== ticks.at(-1).date) ticks.push(point);
  }
  return { tickvals: ticks.map((point) => point.at), ticktext: ticks.map((point) => day(point.date)) };
}

export function drawScores({ members, rolling, labels_seen }, timeline, events) {
  const now = { ...rolling, at: labels_seen, date: timeline.at(-1)?.date, members: Object.fromEntries(members.map((m) => [m.name, m.rolling_f1])) };
  const moments = [...timeline.filter((point) => point.at < labels_seen), now];
  const line = (name, read, style, more) => ({
    name,
    x: moments.map((point) => point.at),
    y: moments.map(read),
    mode: moments.length > 1 ? "lines" : "markers",
    line: style,
    customdata: moments.map(when),
    hovertemplate: "%{y:.3f} %{customdata}",
    ...more,
  });
  const marks = (name, chosen, height, symbol, tone, text) => ({
    name,
    x: chosen.map((event) => event.at),
    y: chosen.map(() => height),
    yaxis: "y2",
    mode: "markers",
    marker: { symbol, size: symbol === "diamond" ? 11 : 8, color: colour(tone) },
    text: chosen.map((event) => label(text(event), 90)),
    customdata: chosen.map(when),
    hovertemplate: "%{text}<br>%{customdata}",
    cliponaxis: false,
  });
  const alarms = events.filter((event) => event.type === "alarm");
  const shifts = events.filter((event) => event.type === "shift");
  const promotions = events.filter((event) => event.type === "promotion");
  // On a phone, the members would make the legend taller than the chart.
  const showlegend = byId("scores-chart").clientWidth > 500;
  const traces = [
    ...members.map(({ name }, index) => {
      const style = { width: 1, color: MEMBER_COLOURS[index % MEMBER_COLOURS.length] };
      return line(label(name), (point) => point.members[name], style, { opacity: 0.75, legendrank: 2000, showlegend });
    }),
    line("macro F1", (point) => point.macro_f1, { width: 3, color: colour("accent") }),
    line("accuracy", (point) => point.accuracy, { width: 1.5, dash: "dot", color: colour("ink") }),
    marks("alarm", alarms, 0.97, "diamond", "warn-mark", (event) => event.text),
    marks("shift", shifts, 0.12, "square", "bad", (event) => event.text),
    marks("promotion", promotions, 0.03, "triangle-up", "good", (event) => event.member),
  ];
  // An alarm is about the whole window that it ends.
  const shapes = alarms.map((alarm) => ({
    type: "rect",
    x0: alarm.source === "labelled" ? alarm.at - alarm.window : alarm.at,
    x1: alarm.at,
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    fillcolor: colour("warn-mark"),
    opacity: 0.13,
    line: { width: 0 },
  }));
  fill("scores-note", `Over the latest ${count(rolling.trips)} labels. Thin lines are the members' macro F1; a shaded window raised an alarm.`);
  plot("scores-chart", traces, {
    shapes,
    hovermode: "closest",
    xaxis: { ...timeAxis(timeline), showgrid: false, range: [0, labels_seen * 1.005] },
    yaxis: { tickformat: ".2f" },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
  });
}

export function drawRetraining(members) {
  const batch = members.filter((member) => member.kind !== "online");
  byId("retraining-chart").hidden = batch.length === 0;
  byId("no-retraining").hidden = batch.length > 0;
  if (!batch.length) return;
  const places = batch.map((_, index) => index);
  const bars = (name, key, tone) => ({
    type: "bar",
    orientation: "h",
    name,
    x: batch.map((member) => member[key]),
    y: places,
    marker: { color: colour(tone) },
    texttemplate: "%{x:,}",
    textposition: "outside",
    constraintext: "none",
    cliponaxis: false,
    hoverinfo: "skip",
  });
  const traces = [bars("detections", "detections", "faint"), bars("fits", "fits", "accent"), bars("replacements", "replacements", "good")];
  const most = Math.max(1, ...traces.flatMap((trace) => trace.x));
  byId("retraining-chart").style.height = `${60 + 68 * batch.length}px`;
  plot("retraining-chart", traces, {
    bargap: 0.25,
    xaxis: { visible: false, range: [0, 1.12 * most] },
    yaxis: { tickvals: places, ticktext: batch.map(({ name }) => `${label(name, 16)} `), autorange: "reversed", showgrid: false },
  });
}
