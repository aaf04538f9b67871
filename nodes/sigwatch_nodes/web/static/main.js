// The frame: which view is shown, the daemon's health, and signing in.

import { get, listen, poll, send, tell } from "./api.js";
import { action, fill, h, write } from "./dom.js";
import { historyView } from "./history.js";
import { liveView } from "./live.js";
import { modelsView } from "./models.js";
import { colour } from "./words.js";

const STATUS_EVERY_MS = 1000;
const VIEWS = new Map([
  ["live", ["Live", liveView]],
  ["history", ["History", historyView]],
  ["models", ["Models", modelsView]],
]);
const HEALTH = {
  ok: ["All is well", "good"],
  starting: ["Starting", "idle"],
  degraded: ["Needs attention", "warn"],
  down: ["Not detecting", "bad"],
};

const main = document.querySelector("main");
const signOut = document.getElementById("sign-out");
const session = new AbortController();
let view = new AbortController();
let status;

function leaveView() {
  view.abort();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

function showView() {
  if (!status || session.signal.aborted) return;
  const [asked, query] = location.hash.slice(1).split("?");
  const name = VIEWS.has(asked) ? asked : "live";
  const [title, build] = VIEWS.get(name);
  leaveView();
  view = new AbortController();
  document.title = `${title} · sigwatch`;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  fill(main, h("h1.unseen", {}, title), build(status, view.signal, new URLSearchParams(query)));
}

function showHealth(text, mood) {
  const element = document.getElementById("health");
  write(element, text);
  element.className = `state ${mood}`;
}

async function followStatus() {
  const earlier = status;
  status = await get(["status"]);
  if (earlier && earlier.version !== status.version) location.reload();
  for (const source of Object.values(status.sources)) Object.keys(source.classes).forEach(colour);
  showHealth(...HEALTH[status.health]);
  document.body.classList.remove("offline");
  if (earlier && `${Object.keys(earlier.sources)}` === `${Object.keys(status.sources)}`) tell("status", status);
  else showView();
}

function showFailure(error) {
  if (session.signal.aborted) return;
  showHealth("No connection", "bad");
  document.body.classList.add("offline");
  if (!status) fill(main, h("p.notice.bad", {}, error.message));
}

function askForToken() {
  if (session.signal.aborted) return;
  session.abort();
  leaveView();
  showHealth("", "");
  document.body.classList.add("locked");
  const token = h("input", { type: "password", name: "token", required: true, autocomplete: "current-password" });
  const problem = h("p.notice.bad", { role: "alert" });
  const signIn = async () => {
    const bytes = String.fromCharCode(...new TextEncoder().encode(token.value.trim())); // A header holds bytes.
    await send("POST", ["session"], undefined, { Authorization: `Bearer ${bytes}` }).catch((error) => {
      throw error.status === 401 ? new Error("That is not this daemon's token.") : error;
    });
    location.reload();
  };
  fill(
    main,
    h(
      "form.card.sign-in",
      { onsubmit: action(signIn, (message) => write(problem, message)) },
      h("h1", {}, "Sign in"),
      h("p.about", {}, "Give the token from the daemon's configuration, or from SIGWATCH_TOKEN."),
      h("label", {}, "Token", token),
      problem,
      h("button.primary", {}, "Sign in"),
    ),
  );
  token.focus();
}

listen("locked", askForToken);
addEventListener("hashchange", showView);
signOut.addEventListener("click", action(() => send("DELETE", ["session"]).then(() => location.reload())));
get([]).then(({ token }) => (signOut.hidden = !token), showFailure);
poll(STATUS_EVERY_MS, session.signal, followStatus, showFailure);
