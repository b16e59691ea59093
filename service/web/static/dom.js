// Building the page. Strings only ever become text nodes, so users' text stays text.

export const byId = (id) => document.getElementById(id);

/** `element("td.number", "12")`. Children that are null or false are left out. */
export function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes.filter(Boolean));
  made.append(...children.flat().filter((child) => child != null && child !== false));
  return made;
}

/** Leaves what has not changed alone, so that a selection or the focus outlasts a refresh. */
export function fill(id, ...children) {
  const fresh = element("div", ...children);
  const place = byId(id);
  if (!fresh.isEqualNode(element("div", [...place.cloneNode(true).childNodes]))) {
    place.replaceChildren(...fresh.childNodes);
  }
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
  const body = rows.map((cells) => row("td", cells));
  return element("table", element("thead", row("th", headings)), element("tbody", body));
}

export function bar(share, text, tone = "") {
  const filled = element(`span.${tone}`);
  filled.style.width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
  return element("span.bar", element("span.track", filled), element("span.figure", text));
}

export const count = (number) => number.toLocaleString("en");
export const several = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const DAYS = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });
export const day = (date) => DAYS.format(new Date(date));
/** When an event or a point of the timeline was: its day, or else its count of labels. */
export const moment = ({ date, at }) => (date ? day(date) : count(at));
export const score = (number) => number.toFixed(3);
export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
export const points = (share) => `${(100 * share).toFixed(1)} points`;
