// Placing the names on a waterfall's outlines, so that each can be read whole.

import { style } from "./dom.js";

const GAP_PX = 4;
const rectOf = (element) => element.getBoundingClientRect();

/** Each of `boxes`, oldest first, holds its tag. Their strip will slide to the left for another `slidingMs`. */
export function placeTags(boxes, screen, slidingMs) {
  const [frame, strip] = [rectOf(screen), rectOf(screen.querySelector(".strip"))];
  const marksEnd = Math.max(frame.left, ...[...screen.querySelectorAll(".mark")].map((mark) => rectOf(mark).right));
  const taken = [];
  const isFree = (place) => place.top >= frame.top && place.bottom <= frame.bottom && !taken.some((other) => overlap(place, other));
  for (const [box, outline, { width, height }] of boxes.map((box) => [box, rectOf(box), rectOf(box.firstChild)])) {
    const tag = box.firstChild;
    const isTall = outline.height > 0.9 * frame.height;
    const step = height + GAP_PX;
    const inside = [0, 1, 2, 3, 4].map((n) => GAP_PX + step * n);
    const rows = isTall ? inside : [0, 1].flatMap((n) => [-step * (n + 1), outline.height + GAP_PX + step * n]);
    const left = Math.min(Math.max(outline.left + (isTall ? GAP_PX : 0), marksEnd + GAP_PX), strip.right - GAP_PX - width);
    const places = rows.map((row) => ({ left, right: left + width, top: outline.top + row, bottom: outline.top + row + height }));
    // A tag keeps its row while that is free, and goes when its outline passes under the frequency marks.
    tag.row = [tag.row ?? 0, ...rows.keys()].find((n) => outline.right >= marksEnd && places[n] && isFree(places[n]));
    style(tag, { visibility: tag.row === undefined ? "hidden" : "visible" });
    if (tag.row === undefined) continue;
    taken.push(places[tag.row]);
    style(tag, { left: `${left - outline.left - box.clientLeft}px`, top: `${rows[tag.row] - box.clientTop}px` });
    // A long event's tag stands still while the strip slides under it.
    const against = { translate: ["0", `${strip.right - frame.right}px`] };
    tag.holding?.cancel();
    tag.holding = outline.left < marksEnd ? tag.animate(against, { duration: slidingMs, fill: "forwards" }) : null;
  }
}

function overlap(a, b) {
  return a.left < b.right + GAP_PX && b.left < a.right + GAP_PX && a.top < b.bottom && b.top < a.bottom;
}
