// Painting the API's spectrograms.

import { h } from "./dom.js";
import { hertz } from "./words.js";

const STOPS = [[11, 15, 28], [30, 27, 75], [76, 35, 125], [150, 48, 128], [222, 84, 96], [250, 158, 84], [253, 240, 180]];
const SILENT = 255;
const RANGE_DB = { least: 36, most: 70 };

const PALETTE = Array.from({ length: 256 }, (_, index) => {
  const place = (index / 256) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(place));
  return [...from.map((value, channel) => value + (to[channel] - value) * (place % 1)), 255];
});

/** The levels as bytes, and the times in milliseconds. */
export function unpack({ start_utc, column_s, bands_hz: bandsHz, levels: text }) {
  const letters = atob(text);
  const levels = new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
  const [startMs, columnMs, nColumns] = [Date.parse(start_utc), 1e3 * column_s, levels.length / bandsHz.length];
  return { levels, bandsHz, nColumns, columnMs, startMs, endMs: startMs + nColumns * columnMs };
}

export function silence(nCells) {
  return new Uint8Array(nCells).fill(SILENT);
}

/** The levels of the noise and of the loudest cells. Levels count half decibels downwards. */
export function extent(levels) {
  const histogram = new Uint32Array(256);
  for (const level of levels) histogram[level]++;
  const quantile = (share) => {
    let left = share * (levels.length - histogram[SILENT]);
    return histogram.findIndex((n) => (left -= n) <= 0);
  };
  const floor = quantile(0.6);
  const range = Math.min(Math.max(floor - quantile(0.001), 2 * RANGE_DB.least), 2 * RANGE_DB.most);
  return { floor, range };
}

export function paint(canvas, levels, nBands, { floor, range } = extent(levels)) {
  const nColumns = levels.length / nBands;
  if (!nColumns) return;
  const shades = new Uint8ClampedArray(256).map((_, level) => 8 + (247 * (floor - level)) / range);
  const colours = new Uint32Array(new Uint8Array([...shades].flatMap((shade) => PALETTE[shade])).buffer);
  const image = new ImageData(nColumns, nBands);
  const pixels = new Uint32Array(image.data.buffer);
  for (let column = 0, cell = 0; column < nColumns; column++) {
    for (let row = nBands - 1; row >= 0; row--) pixels[row * nColumns + column] = colours[levels[cell++]];
  }
  Object.assign(canvas, { width: nColumns, height: nBands }).getContext("2d").putImageData(image, 0, 0);
}

/** How far up the picture a frequency is, from 0 to 1. */
export function heightOf(hz, bandsHz) {
  const above = Math.max(bandsHz.findIndex((band) => band >= hz), 1);
  const between = (hz - bandsHz[above - 1]) / (bandsHz[above] - bandsHz[above - 1]);
  return hz > bandsHz.at(-1) ? 1 : Math.max(above - 0.5 + between, 0) / bandsHz.length;
}

/** The style of a box round an event, in a picture that shows from `startMs` to `endMs`. */
export function boxOf(event, { startMs, endMs, bandsHz }) {
  const across = (ms) => Math.min(Math.max((ms - startMs) / (endMs - startMs), 0), 1);
  const left = across(Date.parse(event.start_utc));
  const right = event.state === "started" ? 1 : across(Date.parse(event.end_utc));
  const edge = (side) => heightOf(event.offset_hz + (side * event.bandwidth_hz) / 2, bandsHz);
  const [low, high] = event.offset_hz == null ? [0, 1] : [Math.max(edge(-1) - 0.04, 0), Math.min(edge(1) + 0.04, 1)];
  const share = (value) => `${100 * value}%`;
  return { left: share(left), width: share(right - left), bottom: share(low), height: share(high - low) };
}

/** Marks for the frequency axis. A radio's bands count from `centreHz`, if that is known. */
export function frequencyMarks(bandsHz, centreHz) {
  const top = bandsHz.at(-1);
  const step = [1, 2, 5].map((n) => n * 10 ** Math.floor(Math.log10(top * 0.8))).findLast((hz) => hz < top * 0.85);
  const marks = bandsHz[0] < 0 ? [-step, 0, step] : [500, 2000, 6000, 16_000, 50_000].filter((hz) => hz < 0.8 * top);
  return marks.map((hz) =>
    h("span.mark", { style: { bottom: `${100 * heightOf(hz, bandsHz)}%` } }, hertz(hz + (centreHz ?? 0))),
  );
}
