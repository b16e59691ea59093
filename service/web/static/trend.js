// Mode shares over time.

import { json } from "./api.js";
import { colour, label, plot } from "./charts.js";
import { byId, fill } from "./dom.js";

const COLOURS = ["#2f7ed8", "#e4793a", "#2fa37a", "#a66bd1", "#d6577f", "#a39a2c", "#3fb0c4", "#a9805b"];
const WEEK_MS = 7 * 24 * 3600 * 1000;
const MOST_WEEKS_BY_DAY = 6;
const MOST_WEEKS_BY_WEEK = 78;
const PERIOD_FORMATS = { day: "%-d %b %Y", week: "Week of %-d %b %Y", month: "%B %Y" };

export const modeColour = (mode, modes) => COLOURS[modes.indexOf(mode) % COLOURS.length] ?? "var(--accent)";

const dated = ({ parts }) => parts.filter((part) => part.period);

/** The shares, split by the period that suits their span. */
export async function loadShares() {
  const weekly = await json("shares?every=week");
  const starts = dated(weekly).map((part) => Date.parse(part.period));
  const weeks = (starts.at(-1) - starts[0]) / WEEK_MS;
  const every = weeks < MOST_WEEKS_BY_DAY ? "day" : weeks > MOST_WEEKS_BY_WEEK ? "month" : "week";
  return { ...(every === "week" ? weekly : await json(`shares?every=${every}`)), every };
}

export function drawTrend(shares, shifts) {
  const [parts, modes] = [dated(shares), Object.keys(shares.shares)];
  byId("trend-chart").hidden = parts.length === 0;
  byId("no-trend").hidden = parts.length > 0;
  const starts = shifts.map((shift) => shift.since_date).filter(Boolean);
  const bands = shares.labelled < shares.trips ? " Bands are 95% intervals." : "";
  const marks = starts.length ? " A dotted line marks the start of a shift." : "";
  fill("trend-note", parts.length > 0 && `All trips, by ${shares.every}.${bands}${marks}`);
  if (!parts.length) return;
  const x = parts.map((part) => part.period);
  const traces = modes.flatMap((mode) => {
    const color = modeColour(mode, modes);
    const series = (key) => ({ x, y: parts.map((part) => part.shares[mode]?.[key]), legendgroup: label(mode) });
    const edge = { mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
    const line = { name: label(mode), mode: "lines+markers", line: { width: 2, color }, marker: { size: 4 } };
    return [
      { ...series("low"), ...edge },
      { ...series("high"), ...edge, fill: "tonexty", fillcolor: `${color}26` },
      { ...series("estimate"), ...line, hovertemplate: "%{y:.1%}" },
    ];
  });
  const dotted = { width: 1.5, dash: "dot", color: colour("muted") };
  plot("trend-chart", traces, {
    shapes: starts.map((start) => ({ type: "line", x0: start, x1: start, yref: "paper", y0: 0, y1: 1, line: dotted })),
    hovermode: "x unified",
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis: {
      type: "date",
      showgrid: false,
      ticklabelstandoff: 6,
      hoverformat: PERIOD_FORMATS[shares.every],
      tickformat: shares.every === "month" ? "%b %Y" : "%-d %b<br>%Y",
      // Plotly would otherwise put ticks between the days.
      tickvals: x.length < 5 ? x : undefined,
    },
    yaxis: { tickformat: ".0%", rangemode: "tozero" },
  });
}

// The card grows with the list of shifts beside it, and Plotly only follows the window.
new ResizeObserver(([{ target }]) => target.data && target.offsetParent && Plotly.Plots.resize(target)).observe(byId("trend-chart"));
