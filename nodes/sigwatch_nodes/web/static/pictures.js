// Pictures that the daemon draws on request.

import { picture } from "./api.js";
import { fill, h } from "./dom.js";

/** A figure that says it is being drawn, and then shows the picture or why there is none. */
export function drawing(path, description, signal) {
  const figure = h("figure.drawing", {}, h("p", { role: "status" }, "Drawing. This takes a few seconds."), h("progress"));
  const onload = () => figure.scrollIntoView({ block: "nearest" });
  picture(path, signal).then(
    (src) => fill(figure, h("a", { href: src, target: "_blank" }, h("img", { src, alt: description, onload }))),
    (error) => fill(figure, h("p.notice.bad", { role: "alert" }, error.message)),
  );
  return figure;
}
