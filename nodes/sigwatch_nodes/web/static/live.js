// The Live view: a card for each source, and the latest events.

import { get, listen, poll, send, sentence } from "./api.js";
import { action, empty, fill, h, icon, style, write } from "./dom.js";
import { EventList } from "./events.js";
import { openReview } from "./review.js";
import { Waterfall } from "./waterfall.js";
import { UNKNOWN, colour, count, hertz, joined } from "./words.js";

const SIGNAL_EVERY_MS = 400;
const EVENTS_EVERY_MS = 1500;
const N_LATEST = 9;
const QUIETEST_DBFS = -80;
const LAGGING_S = 3;
const STATES = {
  opening: ["Opening", "idle"],
  up: ["Listening", "good"],
  flat: ["Flat signal", "warn"],
  down: ["Down", "bad"],
  ended: ["Ended", "idle"],
  failed: ["Failed", "bad"],
};

export function liveView(status, signal) {
  const cards = Object.entries(status.sources).map(([name, source]) => new SourceCard(name, source, signal));
  const latest = new EventList(signal, {
    blank: empty("Nothing heard yet", "Detections will appear here."),
    withDays: false,
  });
  poll(EVENTS_EVERY_MS, signal, async () => latest.show((await get(["events"], { limit: N_LATEST })).events));
  return h(
    "div.live",
    {},
    h("div.sources", {}, cards.map((card) => card.element)),
    h(
      "section.card.latest",
      {},
      h("header", {}, h("h2", {}, "Latest"), h("a", { href: "#history" }, "All history")),
      latest.element,
    ),
  );
}

class SourceCard {
  #waterfall = new Waterfall(openReview);
  #about = h("p.about");
  #state = h("span.state");
  #level = h("span.level", { role: "img" }, h("span.track", {}, h("span.bar")), h("span.figure"));
  #problem = h("p.notice.warn");
  #scores = h("ul.scores", { "aria-label": "Scores" });
  #rows = new Map();
  #save = h("button", { name: "save", onclick: action(() => this.#saveLatest()) }, icon("save"), "Save last 10 s");
  #isInView = false;
  #name;
  #source;

  constructor(name, source, signal) {
    this.#name = name;
    this.element = h(
      "section.card.source",
      { "aria-label": name },
      h("header", {}, h("div.heading", {}, h("h2", {}, name), this.#about), this.#state, this.#level, this.#save),
      this.#problem,
      this.#waterfall.screen,
      this.#waterfall.axis,
      this.#scores,
    );
    this.#describe(source);
    listen("status", (status) => name in status.sources && this.#describe(status.sources[name]), signal);
    const watcher = new IntersectionObserver((entries) => (this.#isInView = entries.at(-1).isIntersecting));
    watcher.observe(this.element);
    signal.addEventListener("abort", () => watcher.disconnect());
    poll(SIGNAL_EVERY_MS, signal, async () => this.#isInView && this.#look());
  }

  async #look() {
    const live = await get(["sources", this.#name, "live"], { since: this.#waterfall.since });
    if (live.spectrogram) this.#waterfall.show(live.spectrogram, live.events, this.#source.signal?.centre_hz);
    for (const [label, row] of this.#rows) {
      const { score: latest, threshold } = this.#source.classes[label];
      const score = latest === null ? null : (live.scores[label] ?? latest);
      style(row, { "--score": score ?? 0, "--threshold": threshold });
      row.classList.toggle("heard", score >= threshold);
      row.title = `${label}: its threshold is ${threshold.toFixed(2)}`;
      write(row.querySelector(".figure"), score?.toFixed(2) ?? "–");
      write(row.querySelector(".unseen"), `of ${threshold.toFixed(2)} needed`);
    }
  }

  async #saveLatest() {
    openReview(await send("POST", ["sources", this.#name, "save"]));
  }

  #describe(source) {
    this.#source = source;
    const { signal, levels, model } = source;
    const kind = signal && (signal.kind === "audio" ? "Sound" : "Radio");
    const band = signal?.centre_hz ? hertz(signal.centre_hz) : signal && hertz(signal.rate_hz, 2);
    write(this.#about, joined(kind, band, model?.name));
    this.#about.title = source.input;
    const [state, mood] = STATES[source.state];
    write(this.#state, state);
    this.#state.className = `state ${mood}`;
    this.element.classList.toggle("stopped", !levels);
    this.#save.disabled = !levels;
    this.#level.hidden = !levels;
    if (levels) {
      const text = `${Math.round(levels.level_dbfs)} dBFS`.replace("-", "−");
      style(this.#level, { "--score": Math.max(1 - levels.level_dbfs / QUIETEST_DBFS, 0) });
      this.#level.classList.toggle("clipping", levels.clipped_ratio > 0.001);
      this.#level.setAttribute("aria-label", `Level ${text}`);
      write(this.#level.lastChild, levels.clipped_ratio > 0.001 ? "clipping" : text);
    }
    const troubles = [
      source.problem && sentence(source.problem),
      source.lag_s > LAGGING_S && `Analysis is ${Math.round(source.lag_s)} s behind.`,
      source.n_dropped > 0 && `${count(source.n_dropped, "window")} lost since the start.`,
    ];
    write(this.#problem, troubles.filter(Boolean).join(" "));
    this.#listClasses(Object.keys(source.classes).filter((label) => label !== UNKNOWN));
  }

  #listClasses(labels) {
    if (JSON.stringify(labels) === JSON.stringify([...this.#rows.keys()])) return;
    const row = (label) =>
      h(
        "li",
        { style: { "--label": colour(label), "--threshold": this.#source.classes[label].threshold } },
        h("span.name", {}, label),
        h("span.figure", {}, "–"),
        h("span.unseen"),
        h("span.track", {}, h("span.bar"), h("span.threshold")),
      );
    this.#rows = new Map(labels.map((label) => [label, row(label)]));
    fill(this.#scores, [...this.#rows.values()]);
  }
}
