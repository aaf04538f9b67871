// The daemon's API. Addresses are relative, so the page also works under a proxy's prefix.

const TIMEOUT_MS = 30_000;

/** Tells of `status`, of a `review`, and that the daemon is `locked` to us. */
const news = new EventTarget();

export function tell(type, detail) {
  news.dispatchEvent(new CustomEvent(type, { detail }));
}

/** Calls `listener` with the detail of each piece of news, until `signal` aborts. */
export function listen(type, listener, signal) {
  news.addEventListener(type, (event) => listener(event.detail), { signal });
}

/** `address(["events", id], {limit: 5})`. Empty parameters are left out. */
export function address(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return `api/v1/${path.map(encodeURIComponent).join("/")}${query && "?"}${query}`;
}

async function request(url, options) {
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), ...options }).catch(() => {
    throw new Error("The daemon does not answer.");
  });
  if (response.ok) return response;
  const { error = `the daemon answered ${response.status}` } = await response.json().catch(() => ({}));
  if (response.status === 401) tell("locked");
  throw Object.assign(new Error(sentence(error)), { status: response.status });
}

export async function get(path, parameters) {
  return (await request(address(path, parameters))).json();
}

export async function send(method, path, body, headers = {}) {
  const response = await request(address(path), { method, headers, body: body && JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}

/** The address of a picture that the daemon may take a while to draw. It lasts until `signal` aborts. */
export async function picture(path, signal) {
  const response = await request(address(path), { signal });
  const url = URL.createObjectURL(await response.blob());
  signal.addEventListener("abort", () => URL.revokeObjectURL(url));
  return url;
}

/** Repeats `work` while the page can be seen, one call at a time, until `signal` aborts. */
export async function poll(pauseMs, signal, work, onFailure = () => {}) {
  while (!signal.aborted) {
    if (!document.hidden) await work().catch(onFailure);
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}

export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
}
