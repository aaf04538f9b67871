// The Models view: each model's versions, training it, and going back.

import { get, poll, send, sentence } from "./api.js";
import { action, arrange, closeButton, empty, fill, h, showDialog, write } from "./dom.js";
import { drawing } from "./pictures.js";
import { colour, count, joined, moment, percent } from "./words.js";

const EVERY_MS = 1000;
const OUTCOMES = {
  promoted: ["A new version is in use", "good"],
  refused: ["The current version was kept", "warn"],
  skipped: ["Nothing was trained", "idle"],
  failed: ["Training failed", "bad"],
};

export function modelsView(_, signal) {
  const cards = new Map();
  const blank = h("section.card", {}, empty("No model is in use yet", "A source gets its model when it opens."));
  const list = h("div.models");
  const taught = h("div.chips");
  const lessons = h(
    "section.card.lessons",
    {},
    h("header", {}, h("h2", {}, "Reviewed clips")),
    h("p.about", {}, "Training learns from the events that you confirm, reject or name. A new version is used only if it does no worse on clips that it was not trained on."),
    taught,
  );
  poll(EVERY_MS, signal, async () => {
    const { models } = await get(["models"]);
    for (const model of models) {
      if (!cards.has(model.model)) cards.set(model.model, new ModelCard(model.model));
      cards.get(model.model).show(model);
    }
    arrange(list, [...(models.length ? models.map(({ model }) => cards.get(model).element) : [blank]), lessons]);
  });
  get(["labels"]).then(({ labels }) => {
    const link = ({ label, n_clips }) => {
      const href = `#history?${new URLSearchParams({ label, period: "all" })}`;
      return h("a.chip.label", { href, style: { "--label": colour(label) } }, label, h("b", {}, n_clips));
    };
    fill(taught, labels.filter((each) => each.n_clips).map(link));
  }, () => {});
  return list;
}

class ModelCard {
  #about = h("p.about");
  #back = h("button", { name: "rollback", onclick: this.#order("rollback") }, "Roll back");
  #train = h("button.primary", { name: "train", onclick: this.#order("train") }, "Train now");
  #stage = h("span");
  #share = h("progress", { "aria-label": "Training" });
  #progress = h("div.training", {}, this.#stage, this.#share);
  #outcome = h("p", { role: "status" });
  #versions = h("ol.versions");
  #shown;
  #name;

  constructor(name) {
    this.#name = name;
    this.element = h(
      "section.card.model",
      { "aria-label": name },
      h("header", {}, h("div.heading", {}, h("h2", {}, name), this.#about), this.#back, this.#train),
      this.#progress,
      this.#outcome,
      this.#versions,
    );
  }

  show(model) {
    const { training, last_run: run, versions } = model;
    write(this.#about, joined(`Used by ${model.sources.join(", ")}`, `${count(model.n_new, "new clip")} to learn from`));
    this.#train.disabled = Boolean(training);
    this.#back.disabled = model.current === 0;
    this.#progress.hidden = !training;
    write(this.#stage, training ? `Training: ${training.stage}` : "");
    this.#share.value = training?.share ?? 0;
    const [outcome, mood] = run && !training ? OUTCOMES[run.outcome] : [];
    write(this.#outcome, outcome ? `${outcome} (${moment(run.time_utc)}). ${sentence(run.reason)}` : "");
    this.#outcome.className = `notice ${mood ?? ""}`;
    const shown = JSON.stringify([versions, model.current]);
    if (shown === this.#shown) return;
    this.#shown = shown;
    fill(this.#versions, versions.toReversed().map((version) => this.#version(version, model)));
  }

  #order(verb, body) {
    return action(async () => this.show(await send("POST", ["models", this.#name, verb], body)));
  }

  #version(version, model) {
    const { number, figures } = version;
    const isCurrent = number === model.current;
    const parent = model.versions.find((other) => other.number === version.parent);
    const isNew = (label) => parent && !parent.classes.includes(label);
    const chip = (label) => h("span.chip.label", { style: { "--label": colour(label) } }, label, isNew(label) && h("b", {}, "new"));
    const origin = version.created_utc ? joined(moment(version.created_utc), parent && `from version ${parent.number}`) : "As configured";
    const use = this.#order("promote", { version: number });
    return h(
      "li",
      { "aria-current": isCurrent && "true" },
      h(
        "header",
        {},
        h(
          "div.heading",
          {},
          h("h3", {}, `Version ${number}`, isCurrent && h("span.state.good", {}, "In use"), version.passed === false && h("span.state.warn", {}, "Did not pass")),
          h("p.about", {}, joined(origin, version.fingerprint)),
        ),
        !isCurrent && h("button.small", { name: `use-${number}`, onclick: use }, "Use"),
        h("button.small", { name: `atoms-${number}`, onclick: () => this.#showAtoms(number) }, "Atoms"),
      ),
      h("div.chips", {}, version.classes.map(chip)),
      figures && figuresOf(figures),
      version.passed === false && h("p.about", {}, sentence(version.reason)),
    );
  }

  #showAtoms(number) {
    const dialog = h("dialog.wide", { "aria-label": "Atoms" });
    const closing = new AbortController();
    const about = "The patterns that each class looks for, with time across and frequency upwards.";
    dialog.addEventListener("close", () => closing.abort());
    fill(
      dialog,
      h(
        "div.sheet",
        {},
        h("header", {}, h("div.heading", {}, h("h2", {}, `${this.#name}, version ${number}`), h("p.about", {}, about)), closeButton(dialog)),
        drawing(["models", this.#name, "versions", number, "atoms"], about, closing.signal),
      ),
    );
    showDialog(dialog);
  }
}

/** How a version did beside the one that it was trained from. */
function figuresOf({ n_recordings, recall, false_alarms, remembered }) {
  const change = (pair, format) => pair.map((value) => (value === null ? "–" : format(value))).join(" → ");
  const figures = {
    "Checked on": count(n_recordings, "recording"),
    Recall: change(recall, percent),
    "False alarms": change(false_alarms, String),
    "Old classes kept": percent(remembered),
  };
  return h("dl.figures", {}, Object.entries(figures).map(([name, text]) => h("div", {}, h("dt", {}, name), h("dd", {}, text))));
}
