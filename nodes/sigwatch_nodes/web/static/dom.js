// Building elements. Text only ever becomes a text node, so no label or name can be taken for markup.

const SVG = "http://www.w3.org/2000/svg";
const TOAST_MS = 6000;

/** `h("a.button", {href, onclick}, ...children)`. Attributes and children that are false or null are left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") style(element, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

/** Replaces the children. If one had the focus, its successor with the same `name` gets it. */
export function fill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement.getAttribute("name");
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  if (focused) element.querySelector(`[name="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
  return element;
}

/** Makes these the children, and leaves alone those that are in place, so that they keep the focus. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
}

/** Unchanged text is left alone, so that it can be selected and is not read out again. */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function style(element, properties) {
  for (const [name, value] of Object.entries(properties)) element.style.setProperty(name, value);
}

export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(SVG, "use")).setAttribute("href", `#i-${name}`);
  return svg;
}

export function empty(title, advice) {
  return h("div.empty", {}, h("strong", {}, title), h("span", {}, advice));
}

let toastTimer;

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), TOAST_MS);
}

/** A handler that ignores presses while it is at work, and tells the user if it fails. */
export function action(work, complain = toast) {
  return async (event) => {
    const control = event.currentTarget;
    event.preventDefault();
    if (control.hasAttribute("aria-busy")) return;
    control.setAttribute("aria-busy", "true");
    try {
      await work();
    } catch (error) {
      complain(error.message);
    } finally {
      control.removeAttribute("aria-busy");
    }
  };
}

/** Opens a modal dialog, which is removed when it closes. */
export function showDialog(dialog) {
  dialog.addEventListener("close", () => dialog.remove());
  dialog.addEventListener("mousedown", (event) => event.target === dialog && dialog.close());
  document.body.append(dialog);
  dialog.showModal();
}

export function closeButton(dialog) {
  const label = "Close";
  return h("button.square.quiet", { "aria-label": label, title: label, onclick: () => dialog.close() }, icon("no"));
}
