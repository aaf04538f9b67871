// Numbers, times and labels as people read them.

export const UNKNOWN = "unknown";

const GOLDEN_ANGLE = 137.5;
const hues = new Map();

/** Labels get hues that are far apart, in the order in which they are met. `unknown` is grey. */
export function colour(label) {
  if (label === UNKNOWN) return "oklch(0.78 0.01 260)";
  if (!hues.has(label)) hues.set(label, 185 + GOLDEN_ANGLE * hues.size);
  return `oklch(0.76 0.13 ${hues.get(label) % 360})`;
}

export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
}

export function percent(share) {
  return `${Math.round(100 * share)}%`;
}

export function hertz(hz, nDigits = 3) {
  const [scale, unit] = Math.abs(hz) >= 1e6 ? [1e6, "MHz"] : Math.abs(hz) >= 1e3 ? [1e3, "kHz"] : [1, "Hz"];
  return `${Number((hz / scale).toFixed(nDigits))} ${unit}`.replace("-", "−");
}

export function duration(seconds) {
  if (seconds < 1) return `${Math.round(1e3 * seconds)} ms`;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${Math.round(seconds / 60)} min`;
}

export function clock(utc) {
  return new Date(utc).toLocaleTimeString([], { timeStyle: "medium" });
}

export function day(utc) {
  const date = new Date(utc);
  const yesterday = new Date();
  yesterday.setDate(yesterday.getDate() - 1);
  if (date.toDateString() === new Date().toDateString()) return "Today";
  if (date.toDateString() === yesterday.toDateString()) return "Yesterday";
  return date.toLocaleDateString([], { dateStyle: "medium" });
}

export function moment(utc) {
  return `${day(utc)}, ${clock(utc)}`;
}

/** What an event is, by its review if that says. */
export function labelOf(event) {
  return event.review_label ?? event.label;
}

export function titleOf(event) {
  return event.review_label ?? (event.saved ? "saved clip" : event.label);
}

export function lengthOf(event) {
  if (event.state === "started") return "going on";
  return duration(event.end_s - event.start_s) + (event.interrupted ? " or more" : "");
}

export function frequencyOf(event) {
  if (event.centre_hz != null) return `${(event.centre_hz / 1e6).toFixed(3)} MHz`;
  return event.offset_hz != null && `${event.offset_hz < 0 ? "" : "+"}${hertz(event.offset_hz, 1)}`;
}

export function joined(...parts) {
  return parts.filter(Boolean).join(" · ");
}
