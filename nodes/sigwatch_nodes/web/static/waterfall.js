// A source's scrolling spectrogram, with its detections on it.

import { arrange, fill, h, style, write } from "./dom.js";
import { boxOf, extent, frequencyMarks, paint, silence, unpack } from "./spectrogram.js";
import { clock, colour, labelOf, titleOf } from "./words.js";

const VIEW_MS = 20_000;
// Columns arrive in bursts. Up to this much waits beyond the right edge and slides in at its real speed.
const SLACK_MS = 2000;
const STRIP_MS = VIEW_MS + SLACK_MS;
const TAG = { letterPx: 7, paddingPx: 22, heightPx: 24, nRows: 5 };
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

  #add({ levels, bandsHz, columnMs, endMs }, centreHz) {
    const shape = JSON.stringify([bandsHz, columnMs, centreHz]);
    const nBands = bandsHz.length;
    if (shape !== this.#view?.shape || endMs <= this.#view.endMs) {
      this.#view = { shape, bandsHz, endMs, levels: silence(nBands * Math.round(STRIP_MS / columnMs)) };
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

  #scroll(addedMs) {
    const leftMs = this.#slide ? this.#slide.effect.getTiming().duration - this.#slide.currentTime : 0;
    const hiddenMs = Math.min(Math.max(leftMs, 0) + addedMs, SLACK_MS);
    this.#slide?.cancel();
    this.#slide = this.#strip.animate({ translate: [`${(100 * hiddenMs) / STRIP_MS}%`, "0"] }, hiddenMs);
  }

  #outline(events) {
    const view = this.#view;
    const msPerPx = VIEW_MS / this.screen.clientWidth;
    const rowsFreeAtMs = Array(TAG.nRows).fill(-Infinity);
    const shown = events.filter((event) => event.state === "started" || Date.parse(event.end_utc) > view.startMs);
    const earlier = this.#byId;
    this.#byId = new Map(shown.map((event) => [event.id, earlier.get(event.id) ?? this.#box()]));
    for (const event of shown) {
      const box = Object.assign(this.#byId.get(event.id), { event });
      const startMs = Date.parse(event.start_utc);
      const text = titleOf(event);
      box.row ??= Math.max(rowsFreeAtMs.findIndex((ms) => ms <= startMs), 0);
      rowsFreeAtMs[box.row] = startMs + msPerPx * (TAG.paddingPx + TAG.letterPx * text.length);
      const place = boxOf(event, view);
      style(box, { ...place, "--label": colour(labelOf(event)), "--row": `${box.row * TAG.heightPx}px` });
      box.classList.toggle("banded", event.offset_hz != null);
      box.classList.toggle("high", parseFloat(place.bottom) + parseFloat(place.height) > 85);
      box.classList.toggle("long", startMs < view.startMs + SLACK_MS && parseFloat(place.width) > 25);
      box.classList.toggle("late", rowsFreeAtMs[box.row] > view.endMs - SLACK_MS / 2);
      box.classList.toggle("rejected", event.review === "rejected");
      box.setAttribute("aria-label", `${text} at ${clock(event.start_utc)}`);
      write(box.firstChild, text);
    }
    arrange(this.#boxes, [...this.#byId.values()]);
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
