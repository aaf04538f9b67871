// One event in a dialog: see it, hear it, ask why, and say what it really was.

import { address, get, poll, send, tell } from "./api.js";
import { action, closeButton, fill, h, icon, showDialog, style, write } from "./dom.js";
import { drawing } from "./pictures.js";
import { boxOf, frequencyMarks, paint, unpack } from "./spectrogram.js";
import { UNKNOWN, colour, frequencyOf, hertz, joined, labelOf, lengthOf, moment, titleOf } from "./words.js";

const AWAIT_CLIP_EVERY_MS = 1000;

/** Says that an event is `label`, or nothing of interest if that is null. Undefined withdraws the review. */
export async function review(event, label) {
  const path = ["events", event.id, "review"];
  const reviewed = await (label === undefined ? send("DELETE", path) : send("PUT", path, { label }));
  tell("review", reviewed);
  return reviewed;
}

/** `list` has the `events` to step through, newest first, and a function that gives `more`. */
export function openReview(event, list = { events: [event], more: async () => [] }) {
  new ReviewDialog(list).show(event);
}

class ReviewDialog {
  #dialog = h("dialog.review", { "aria-labelledby": "review-title", tabindex: -1, onkeydown: (key) => this.#press(key) });
  #title = h("h2.label", { id: "review-title" });
  #about = h("p.about");
  #clip = h("div.clip");
  #facts = h("dl.figures");
  #verdicts = h("div.choices");
  #outcome = h("p.outcome", { role: "status" });
  #name = h("input", { name: "label", list: "labels", maxlength: 64, required: true, autocomplete: "off", autocapitalize: "none" });
  #labels = h("datalist", { id: "labels" });
  #extras = h("div.extras");
  #showing = new AbortController();
  #event;
  #list;

  constructor(list) {
    this.#list = list;
    const step = (name, text, by) =>
      h("button.square.quiet", { name, title: text, "aria-label": text, onclick: this.#act(() => this.#step(by)) }, icon(name));
    const steps = list.events.length > 1 && [step("newer", "Newer (K)", -1), step("older", "Older (J)", 1)];
    const naming = h(
      "form.naming",
      { onsubmit: this.#act(() => this.#say(this.#name.value)) },
      h("label", {}, h("span.unseen", {}, "What it really is"), this.#name),
      h("button", {}, icon("name"), "Name it"),
      this.#labels,
    );
    fill(
      this.#dialog,
      h(
        "div.sheet",
        {},
        h("header", {}, h("div.heading", {}, this.#title, this.#about), steps, closeButton(this.#dialog)),
        this.#clip,
        this.#facts,
        h("div.judging", {}, this.#verdicts, naming, this.#outcome),
        this.#extras,
      ),
    );
    this.#dialog.addEventListener("close", () => this.#showing.abort());
    showDialog(this.#dialog);
  }

  show(event) {
    this.#showing.abort();
    const { signal } = (this.#showing = new AbortController());
    if (!this.#dialog.querySelector("header").contains(document.activeElement) || !this.#event) this.#dialog.focus();
    this.#name.value = "";
    this.#describe(event);
    this.#present(event, signal);
    this.#suggest();
    poll(AWAIT_CLIP_EVERY_MS, signal, async () => {
      const known = this.#event;
      if (known.clip && known.state === "finished") return;
      const latest = await get(["events", known.id]);
      if (this.#event !== known || JSON.stringify(latest) === JSON.stringify(known)) return;
      this.#describe(latest);
      if (latest.clip !== known.clip) this.#present(latest, signal);
    });
  }

  #act(work) {
    return action(work, (message) => {
      write(this.#outcome, message);
      this.#outcome.classList.add("bad");
    });
  }

  async #say(label) {
    const reviewed = await review(this.#event, label);
    this.#list.events = this.#list.events.map((event) => (event.id === reviewed.id ? reviewed : event));
    if (reviewed.id !== this.#event.id) return;
    this.#name.value = "";
    this.#describe(reviewed);
    if (!this.#verdicts.contains(document.activeElement)) this.#dialog.focus();
    this.#suggest();
  }

  async #step(by) {
    const next = () => this.#list.events[this.#list.events.findIndex(({ id }) => id === this.#event.id) + by];
    if (!next() && by > 0) {
      const events = await this.#list.more();
      if (events.some(({ id }) => id === this.#event.id)) this.#list.events = events;
    }
    if (next()) this.show(next());
  }

  #press(key) {
    if (key.target === this.#name || key.ctrlKey || key.metaKey || key.altKey) return;
    const audio = this.#clip.querySelector("audio");
    const control = { y: "yes", n: "no", u: "undo", l: "label", j: "older", k: "newer", e: "explain" }[key.key];
    if (control === "label") this.#name.focus();
    else if (control) this.#dialog.querySelector(`[name=${control}]`)?.click();
    else if (key.key === "p" && audio) audio.paused ? audio.play() : audio.pause();
    else return;
    key.preventDefault();
  }

  #describe(event) {
    this.#event = event;
    const isNamed = event.label !== UNKNOWN;
    style(this.#dialog, { "--label": colour(labelOf(event)) });
    write(this.#title, titleOf(event));
    write(this.#about, joined(event.source, moment(event.start_utc)));
    const figures = {
      Score: !event.saved && event.score.toFixed(2),
      Threshold: !event.saved && event.threshold.toFixed(2),
      Length: lengthOf(event),
      Frequency: frequencyOf(event),
      Bandwidth: event.bandwidth_hz && hertz(event.bandwidth_hz, 1),
      SNR: event.snr_db != null && `${Math.round(event.snr_db)} dB`,
      Model: event.model,
    };
    fill(this.#facts, Object.entries(figures).map(([name, text]) => text && h("div", {}, h("dt", {}, name), h("dd", {}, text))));
    const choice = (name, text, verdict, label) => {
      const attributes = { name, "aria-pressed": `${event.review === verdict}`, "aria-keyshortcuts": name[0] };
      return h("button", { ...attributes, onclick: this.#act(() => this.#say(label)) }, icon(name), text, h("kbd", { "aria-hidden": "true" }, name[0]));
    };
    fill(
      this.#verdicts,
      isNamed && choice("yes", "Confirm", "confirmed", event.label),
      choice("no", isNamed ? "Reject" : "Ignore", "rejected", null),
    );
    this.#name.placeholder = isNamed ? "Or what is it really?" : "What is it?";
    this.#outcome.classList.remove("bad");
    const undo = h("button.link", { name: "undo", onclick: this.#act(() => this.#say(undefined)) }, "Undo");
    fill(this.#outcome, outcomeOf(event), event.review && [" ", undo]);
  }

  async #present(event, signal) {
    const screen = h("div.screen");
    fill(this.#clip, screen);
    fill(this.#extras);
    if (!event.clip) {
      const why = event.state === "started" ? "Its clip will be here when it ends." : "This event has no clip.";
      return fill(screen, h("p", {}, why));
    }
    const path = ["events", event.id];
    const explain = () => {
      fill(this.#extras, download, drawing([...path, "explanation"], "The part of the clip that each class accounts for", signal));
      this.#dialog.focus();
    };
    const download = h("a.button.quiet", { href: address([...path, "clip"]), download: "" }, icon("download"), "Download");
    fill(this.#extras, h("button.quiet", { name: "explain", onclick: explain }, icon("models"), "Explain"), download);
    try {
      const view = unpack(await get([...path, "spectrogram"]));
      const canvas = h("canvas", { role: "img", "aria-label": "The clip's spectrogram" });
      const tunedHz = event.centre_hz && event.centre_hz - event.offset_hz;
      paint(canvas, view.levels, view.bandsHz.length);
      fill(screen, canvas, !event.saved && h("span.box", { style: boxOf(event, view) }), frequencyMarks(view.bandsHz, tunedHz));
      if (view.bandsHz[0] >= 0) screen.after(player(address([...path, "clip"]), screen));
    } catch (error) {
      fill(screen, h("p", {}, error.message));
    }
  }

  async #suggest() {
    const { labels } = await get(["labels"]).catch(() => ({ labels: [] }));
    fill(this.#labels, labels.map(({ label }) => label !== UNKNOWN && h("option", { value: label })));
  }
}

function outcomeOf(event) {
  const use = event.clip ? "The clip is kept, and the next training learns from it." : "Training needs its clip.";
  if (event.review === "confirmed") return `Confirmed. ${use}`;
  if (event.review === "rejected") return `Marked as nothing of interest. ${use}`;
  if (event.review === "relabelled") return `Named “${event.review_label}”. ${use}`;
  return "Give a class that the model has, or a new name to teach it one.";
}

/** An audio player whose position shows on `screen`. Clicking there plays from that point. */
function player(src, screen) {
  const audio = h("audio", { src, controls: true, preload: "metadata" });
  const head = screen.appendChild(h("span.playhead", { hidden: true }));
  const follow = () => {
    head.hidden = false;
    style(head, { left: `${(100 * audio.currentTime) / audio.duration}%` });
    if (!audio.paused) requestAnimationFrame(follow);
  };
  audio.addEventListener("play", follow);
  screen.addEventListener("click", (click) => {
    const { left, width } = screen.getBoundingClientRect();
    audio.currentTime = ((audio.duration || 0) * (click.clientX - left)) / width;
    audio.play();
  });
  return audio;
}
