// Building blocks. Text always enters the page as text nodes, never as HTML.

import { fieldName } from "./refusals.js";

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
  return element;
}

export const soft = (...text) => h("p", { class: "soft" }, text);
export const empty = (...text) => h("p", { class: "empty" }, text);
export const loading = (text = "Loading…") => h("p", { class: "loading", role: "status" }, text);
export const nowrap = (text) => h("span", { class: "nowrap" }, text);
export const row = (...children) => h("div", { class: "row" }, children);
export const pair = (...children) => h("div", { class: "pair" }, children);
export const actions = (...buttons) => h("div", { class: "actions" }, buttons);
export const bullets = (items) =>
  h(
    "ul",
    {},
    items.map((item) => h("li", {}, item)),
  );
export const linkButton = (text, href, kind = "") =>
  h("a", { class: `button ${kind}`, href }, text);
export const badge = (text, caution) =>
  h("span", { class: caution ? "badge caution" : "badge" }, text);
export const card = (title, ...body) =>
  h("section", { class: "card" }, title && h("h2", {}, title), body);
export const note = (kind, ...body) =>
  h("div", { class: `note ${kind}`, role: kind === "error" ? "alert" : "status" }, body);
export const warnings = (list, about = "") => list.map((w) => note("warning", about, w.message));

export function withClass(name, element) {
  element.classList.add(name);
  return element;
}

export function problem(error) {
  const place = (e) =>
    e.row ? `Row ${e.row}${e.column ? `, column ${e.column}` : ""}` : fieldName(e.field);
  const lines = (error.errors ?? []).map((e) => h("li", {}, `${place(e)}: ${e.said ?? e.message}`));
  if (lines.length < 2) return note("error", error.message);
  return note("error", `${lines.length} things need changing:`, h("ul", { tabindex: 0 }, lines));
}

export function table(label, headers, rows) {
  const head = h(
    "tr",
    {},
    headers.map((text) => h(text ? "th" : "td", {}, text)),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    ),
  );
  const grid = h("table", {}, h("thead", {}, head), h("tbody", {}, body));
  return h("div", { class: "scroll", role: "region", "aria-label": label, tabindex: 0 }, grid);
}

/** Large figures, each as [name, value, remark]. */
export function stats(items) {
  const one = ([name, value, remark]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value, remark && h("small", {}, remark)));
  return h("dl", { class: "stats" }, items.filter(Boolean).map(one));
}

export function facts(items) {
  const known = items.filter(([, value]) => value != null && value !== "");
  return h(
    "dl",
    { class: "facts" },
    known.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/** A region that shows the loading state, and then what `work` returns or why it failed. */
export function later(work, region = h("div")) {
  const waiting = loading();
  fill(region, waiting);
  const show = (content) => waiting.parentNode === region && fill(region, content);
  const retry = h("button", { type: "button", onclick: () => later(work, region) }, "Try again");
  work().then(show, (error) => show([problem(error), actions(retry)]));
  return region;
}

/** Rows that come in pages of {items, next}. `draw` gets all that have been fetched so far. */
export function paged(fetchPage, first, draw) {
  const region = h("div");
  const show = (items, next) => {
    const failure = h("div");
    const onclick = () =>
      fetchPage(next).then(
        (page) =>
          show([...items, ...page.items], page.next)
            .querySelector(".scroll")
            ?.focus({ preventScroll: true }),
        (error) => fill(failure, problem(error)),
      );
    return fill(
      region,
      draw(items),
      next && actions(h("button", { type: "button", onclick }, "Show more")),
      failure,
    );
  };
  return later(async () => {
    const page = await fetchPage(first);
    return show(page.items, page.next);
  });
}
