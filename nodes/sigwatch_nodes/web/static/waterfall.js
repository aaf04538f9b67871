// A source's scrolling spectrogram, with its detections on it.

import { arrange, fill, h, style, write } from "./dom.js";
import { boxOf, extent, frequencyMarks, paint, silence, unpack } from "./spectrogram.js";
import { placeTags } from "./tags.js";
import { clock, colour, labelOf, titleOf } from "./words.js";

const VIEW_MS = 20_000;
// Columns arrive in bursts. Up to this much waits beyond the right edge and slides in at its real speed.
const SLACK_MS = 2000;
const STRIP_MS = VIEW_MS + SLACK_MS;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class Waterfall {
  #canvas = h("canvas", { "aria-hidden": "true" });
  #boxes = h("div");
  #strip = h("div.strip", { style: { width: `${(100 * STRIP_MS) / VIEW_MS}%` } }, this.#canvas, this.#boxes);
  #marks = h("div", { "aria-hidden": "true" });
  #byId = new Map();
  #view = null;
  #slide = null;
  #onOpen;

  constructor(onOpen) {
    this.#onOpen = onOpen;
    this.screen = h("div.screen", {}, this.#strip, this.#marks);
    const ago = [1, 0.75, 0.5, 0.25].map((share) => h("span", {}, `−${(share * VIEW_MS) / 1e3} s`));
    this.axis = h("div.time-axis", { "aria-hidden": "true" }, ago, h("span", {}, "now"));
  }

  /** Where the next columns are to begin. */
  get since() {
    return this.#view && new Date(Math.round(this.#view.endMs)).toISOString();
  }

  show(spectrogram, events, centreHz) {
    const piece = unpack(spectrogram);
    if (piece.nColumns) this.#add(piece, centreHz);
    if (this.#view) this.#outline(events.filter((event) => !event.saved).reverse());
  }

  #add({ levels, bandsHz, columnMs, startMs: firstMs, endMs }, centreHz) {
    const shape = JSON.stringify([bandsHz, columnMs, centreHz]);
    const nBands = bandsHz.length;
    if (shape !== this.#view?.shape || endMs <= this.#view.endMs) {
      this.#view = { shape, bandsHz, firstMs, endMs, levels: silence(nBands * Math.round(STRIP_MS / columnMs)) };
      fill(this.#marks, frequencyMarks(bandsHz, centreHz));
    }
    const view = this.#view;
    const addedMs = endMs - view.endMs;
    const nShifted = Math.min(nBands * Math.round(addedMs / columnMs), view.levels.length);
    const fresh = levels.subarray(-view.levels.length);
    view.levels.copyWithin(0, nShifted).set(silence(nShifted), view.levels.length - nShifted);
    view.levels.set(fresh, view.levels.length - fresh.length);
    Object.assign(view, { startMs: endMs - STRIP_MS, endMs, extent: ease(view.extent, extent(view.levels)) });
    paint(this.#canvas, view.levels, nBands, view.extent);
    if (!stillness.matches) this.#scroll(addedMs);
  }

  /** How much has yet to slide in. */
  get #hiddenMs() {
    return this.#slide ? Math.max(this.#slide.effect.getTiming().duration - this.#slide.currentTime, 0) : 0;
  }

  #scroll(addedMs) {
    const hiddenMs = Math.min(this.#hiddenMs + addedMs, SLACK_MS);
    this.#slide?.cancel();
    this.#slide = this.#strip.animate({ translate: [`${(100 * hiddenMs) / STRIP_MS}%`, "0"] }, hiddenMs);
  }

  #outline(events) {
    const view = this.#view;
    const fromMs = Math.max(view.firstMs, view.endMs - VIEW_MS - this.#hiddenMs);
    const shown = events.filter((event) => event.state === "started" || Date.parse(event.end_utc) > fromMs);
    const earlier = this.#byId;
    this.#byId = new Map(shown.map((event) => [event.id, earlier.get(event.id) ?? this.#box()]));
    for (const event of shown) {
      const box = Object.assign(this.#byId.get(event.id), { event });
      const text = titleOf(event);
      style(box, { ...boxOf(event, view), "--label": colour(labelOf(event)) });
      box.classList.toggle("rejected", event.review === "rejected");
      box.setAttribute("aria-label", `${text} at ${clock(event.start_utc)}`);
      write(box.firstChild, text);
    }
    arrange(this.#boxes, [...this.#byId.values()]);
    placeTags([...this.#byId.values()], this.screen, this.#hiddenMs);
  }

  #box() {
    const box = h("button.box", { onclick: () => this.#onOpen(box.event) }, h("span.tag"));
    return box;
  }
}

/** Moves part of the way, so that the colours do not flicker. */
function ease(from, to) {
  if (!from?.floor) return to;
  return { floor: from.floor + 0.3 * (to.floor - from.floor), range: from.range + 0.3 * (to.range - from.range) };
}
