// The History view: filters, activity by hour, and the events. The filters are kept in the address.

import { address, get, listen, poll } from "./api.js";
import { action, empty, fill, h, icon, toast, write } from "./dom.js";
import { EventList } from "./events.js";
import { colour, count } from "./words.js";

const PAGE_EVENTS = 40;
const N_WATCHED = 15;
const NEWS_EVERY_MS = 3000;
const HOUR_MS = 3_600_000;
const PERIODS = { 1: "Last 24 hours", 7: "Last 7 days", 30: "Last 30 days", all: "All time", day: "One day…" };
const REVIEWS = { "": "Any", none: "Not reviewed", confirmed: "Confirmed", relabelled: "Named", rejected: "Rejected" };

export function historyView(status, signal, parameters) {
  const form = filters(status, parameters);
  const activity = h("div.scroller", { tabindex: 0, role: "group", "aria-label": "Activity by hour" });
  const total = h("span.about");
  const exports = h("div.exports");
  const refresh = h("button.small.primary.refresh", { hidden: true, onclick: action(load) }, "Show new events");
  const older = h("button.more", { hidden: true, onclick: action(more) }, "Show older");
  const blank = empty("No events match", "Try a longer period, or fewer filters.");
  const list = new EventList(signal, { blank, more, withDays: true });
  let query, cursor;

  async function load() {
    const chosen = Object.fromEntries(new FormData(form));
    form.elements.day.parentElement.hidden = chosen.period !== "day";
    if (chosen.period !== "day") delete chosen.day;
    history.replaceState(null, "", `#history?${new URLSearchParams(Object.entries(chosen).filter(([, value]) => value))}`);
    const asked = (query = { source: chosen.source, label: chosen.label, review: chosen.review, ...span(chosen) });
    const link = (format, text) =>
      h("a.button.small.quiet", { href: address(["export"], { ...query, format }), download: "" }, icon("download"), text);
    fill(exports, link("csv", "CSV"), link("jsonl", "JSONL"));
    cursor = null;
    await Promise.all([extend(asked, []), chart()]);
  }

  async function more() {
    if (cursor) await extend(query, list.events);
  }

  async function extend(asked, events) {
    const page = await get(["events"], { ...asked, limit: PAGE_EVENTS, cursor });
    if (asked !== query) return;
    if (!events.length) refresh.hidden = true;
    cursor = page.cursor;
    older.hidden = !cursor;
    list.show([...events, ...page.events]);
  }

  async function chart() {
    const asked = query;
    const { hours } = await get(["activity"], asked);
    if (asked !== query) return;
    write(total, count(hours.reduce((sum, hour) => sum + hour.n_events, 0), "event"));
    activity.parentElement.hidden = !hours.length;
    fill(activity, heatMap(hours));
  }

  /** Rows never move under the pointer: those that are there are revised, and new ones wait to be asked for. */
  async function lookForNews() {
    const { events } = await get(["events"], { ...query, limit: N_WATCHED });
    if (events.length && !list.events.length) return load();
    refresh.hidden = events.filter((event) => !list.revise(event)).length === 0;
  }

  const complain = (error) => toast(error.message);
  form.addEventListener("change", () => load().catch(complain));
  listen("review", () => chart().catch(complain), signal);
  load().catch(complain).then(() => poll(NEWS_EVERY_MS, signal, lookForNews));
  return h(
    "div.history",
    {},
    form,
    h("section.card", { hidden: true }, h("header", {}, h("h2", {}, "Activity by hour of the day"), total), activity),
    h("section.card", {}, h("header", {}, h("h2", {}, "Events"), exports), refresh, list.element, older),
  );
}

function filters(status, parameters) {
  const option = ([value, text]) => h("option", { value }, text);
  const select = (title, name, choices, fallback = "") => {
    const element = h("select", { name }, choices.map(option));
    element.value = parameters.get(name) ?? fallback;
    if (element.selectedIndex < 0) element.value = fallback;
    return h("label", {}, title, element);
  };
  const named = (all, names) => [["", all], ...[...new Set(names)].filter(Boolean).sort().map((name) => [name, name])];
  const classes = [...Object.values(status.sources).flatMap((source) => Object.keys(source.classes)), parameters.get("label")];
  const today = new Date(Date.now() - 60_000 * new Date().getTimezoneOffset()).toISOString().slice(0, 10);
  const form = h(
    "form.filters",
    { onsubmit: (event) => event.preventDefault() },
    select("Source", "source", named("All sources", [...Object.keys(status.sources), parameters.get("source")])),
    select("Class", "label", named("All classes", classes)),
    select("Review", "review", Object.entries(REVIEWS)),
    select("Period", "period", Object.entries(PERIODS), "1"),
    h("label", {}, "Day", h("input", { type: "date", name: "day", value: parameters.get("day") ?? today })),
  );
  get(["labels"]).then(({ labels }) => {
    const taught = labels.filter(({ label }) => !classes.includes(label));
    form.elements.label.append(...taught.map(({ label }) => option([label, label])));
  }, () => {});
  return form;
}

/** The API counts hours from `since`, so that lies on a whole hour of local time. */
function span({ period, day }) {
  if (period === "day" && day) {
    const [since, until] = [new Date(`${day}T00:00`), new Date(`${day}T00:00`)];
    until.setDate(until.getDate() + 1);
    return { since: since.toISOString(), until: until.toISOString() };
  }
  const hourMs = new Date().setMinutes(0, 0, 0);
  const nHours = Number(period) ? 24 * period - 1 : Math.floor(hourMs / HOUR_MS);
  return { since: new Date(hourMs - nHours * HOUR_MS).toISOString() };
}

/** A row for each label, the busiest first, and a column for each hour of the local day. */
function heatMap(hours) {
  const counts = new Map();
  for (const { start_utc, label, n_events } of hours) {
    if (!counts.has(label)) counts.set(label, Array(24).fill(0));
    counts.get(label)[new Date(start_utc).getHours()] += n_events;
  }
  const sum = (row) => row.reduce((total, n) => total + n);
  const most = Math.max(...[...counts.values()].flat());
  const hourName = (hour) => `${hour}`.padStart(2, "0");
  const cell = (n, hour) => {
    const attributes = { title: `${count(n, "event")} from ${hourName(hour)}:00`, style: { "--heat": Math.sqrt(n / most) } };
    return n ? h("td.some", attributes, h("span", {}, n > 999 ? `${Math.round(n / 1e3)}k` : n)) : h("td");
  };
  const row = ([label, cells]) =>
    h(
      "tr",
      { style: { "--label": colour(label) } },
      h("th", { scope: "row" }, h("span.label", {}, label)),
      cells.map(cell),
      h("td.total", {}, sum(cells).toLocaleString()),
    );
  const columns = Array.from({ length: 24 }, (_, hour) => h("th", { scope: "col" }, h("span", {}, hourName(hour))));
  return h(
    "table.heat",
    {},
    h("thead", {}, h("tr", {}, h("td"), columns, h("th.total", { scope: "col" }, "All"))),
    h("tbody", {}, [...counts].sort((a, b) => sum(b[1]) - sum(a[1])).map(row)),
  );
}
