// A list of events, each with a thumbnail and buttons to review it.

import { get, listen } from "./api.js";
import { action, arrange, fill, h, icon, style } from "./dom.js";
import { openReview, review } from "./review.js";
import { paint, unpack } from "./spectrogram.js";
import { UNKNOWN, clock, colour, day, frequencyOf, joined, labelOf, lengthOf, titleOf } from "./words.js";

export class EventList {
  element = h("div.events");
  #rows = new Map();
  #headings = new Map();
  #thumbnails = new IntersectionObserver((entries) => this.#reveal(entries), { rootMargin: "200px" });
  #options;

  /** `blank` stands in for an empty list. `more` fetches older events when review has come to the last. */
  constructor(signal, options) {
    this.#options = options;
    listen("review", (event) => this.revise(event), signal);
    signal.addEventListener("abort", () => this.#thumbnails.disconnect());
  }

  get events() {
    return [...this.#rows.values()].map((row) => row.event);
  }

  /** Brings an event's row up to date. False if it has none. */
  revise(event) {
    return this.#rows.has(event.id) && Boolean(this.#update(this.#rows.get(event.id), event));
  }

  show(events) {
    const earlier = this.#rows;
    this.#rows = new Map(events.map((event) => [event.id, this.#update(earlier.get(event.id) ?? this.#row(), event)]));
    for (const [id, row] of earlier) if (!this.#rows.has(id)) this.#thumbnails.unobserve(row);
    const children = new Set();
    for (const row of this.#rows.values()) {
      const name = day(row.event.start_utc);
      if (!this.#headings.has(name)) this.#headings.set(name, h("h3.day", {}, name));
      if (this.#options.withDays || name !== "Today") children.add(this.#headings.get(name));
      children.add(row);
    }
    arrange(this.element, events.length ? [...children] : [this.#options.blank]);
  }

  #row() {
    const row = h("article.event", {}, h("button.open", { onclick: () => this.#open(row) }), h("div.verdicts"));
    return Object.assign(row, { thumbnail: h("canvas.thumbnail", { "aria-hidden": "true" }) });
  }

  #open(row) {
    // The list may move on meanwhile, so the dialog steps through the events as they are now.
    const { events } = this;
    const more = async () => (await this.#options.more?.(), this.events);
    openReview(row.event, { events, more });
  }

  #update(row, event) {
    if (JSON.stringify(event) === JSON.stringify(row.event)) return row;
    if (event.clip && !row.event?.clip) this.#thumbnails.observe(row);
    row.event = event;
    row.dataset.id = event.id;
    row.classList.toggle("rejected", event.review === "rejected");
    row.classList.toggle("going-on", event.state === "started");
    style(row, { "--label": colour(labelOf(event)) });
    const was = event.review === "relabelled" && !event.saved && h("span.was", {}, `was ${event.label}`);
    const facts = joined(clock(event.start_utc), event.source);
    const details = joined(lengthOf(event), frequencyOf(event));
    fill(
      row.firstChild,
      row.thumbnail,
      h("span.what", {}, h("span.label", {}, titleOf(event)), was),
      h("span.facts", {}, facts, h("span.details", {}, ` · ${details}`)),
      h("span.score", { title: "Score" }, !event.saved && event.score.toFixed(2)),
    );
    fill(row.lastChild, this.#verdicts(row, event));
    return row;
  }

  #verdicts(row, event) {
    const button = (name, text, isPressed, onclick) => {
      const label = `${text}: ${titleOf(event)} at ${clock(event.start_utc)}`;
      const attributes = { name, title: text, "aria-label": label, "aria-pressed": `${isPressed}`, onclick };
      return h("button.square.quiet", attributes, icon(name));
    };
    const toggle = (name, text, verdict, label) =>
      button(name, text, event.review === verdict, action(() => review(event, event.review === verdict ? undefined : label)));
    const needsName = event.label === UNKNOWN || event.review === "relabelled";
    return [
      needsName
        ? button("name", "Name it", event.review === "relabelled", () => this.#open(row))
        : toggle("yes", "Confirm", "confirmed", event.label),
      toggle("no", "Reject", "rejected", null),
    ];
  }

  #reveal(entries) {
    for (const { target: row } of entries.filter((entry) => entry.isIntersecting)) {
      this.#thumbnails.unobserve(row);
      get(["events", row.event.id, "spectrogram"])
        .then(unpack)
        .then(({ levels, bandsHz }) => paint(row.thumbnail, levels, bandsHz.length))
        .catch(() => {}); // The row is of use without its picture.
    }
  }
}
