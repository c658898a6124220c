// Labelled fields that read and write a plain object, and buttons that run one request at a time.

import { actions, fill, h, problem } from "./dom.js";

let fields = 0;

export function labelled(label, control, hint) {
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const help = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

/** A blank field leaves its key undefined, so that JSON omits it and the default holds. */
export function text(label, object, key, { hint, read = String, ...attributes } = {}) {
  const input = h("input", {
    type: "text",
    autocomplete: "off",
    value: object[key],
    ...attributes,
  });
  input.addEventListener(
    "input",
    () => (object[key] = input.value.trim() ? read(input.value) : undefined),
  );
  return labelled(label, input, hint);
}

export const numeric = (label, object, key, options) =>
  text(label, object, key, { read: readNumber, ...options });

/** A number, with a decimal point or comma. What is not plainly one stays text, and is refused. */
export function readNumber(typed) {
  const plain = typed.trim().replace("−", "-");
  const couldBeThousands = /^[+-]?[1-9]\d{0,2},\d{3}$/.test(plain);
  const value = Number(plain.replace(",", "."));
  const written = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(plain);
  return written && !couldBeThousands && Number.isFinite(value) ? value : typed;
}

/** `choices` are [value, label] pairs. With `prompt`, nothing is chosen at first. */
export function select(label, object, key, choices, { prompt, changed, hint, ...attributes } = {}) {
  if (!prompt) object[key] ??= choices[0][0];
  const options = choices.map(([value, name], i) =>
    h("option", { value: i, selected: value === object[key] }, name),
  );
  const control = h("select", attributes, prompt && h("option", { value: "" }, prompt), options);
  control.addEventListener("input", () => {
    object[key] = choices[control.value]?.[0];
    changed?.(object[key]);
  });
  return labelled(label, control, hint);
}

export function checkbox(label, object, key) {
  const oninput = (event) => (object[key] = event.target.checked);
  return h(
    "label",
    { class: "check" },
    h("input", { type: "checkbox", checked: !!object[key], oninput }),
    label,
  );
}

export const button = (label, onclick, kind) =>
  h("button", { type: "button", class: kind, onclick }, label);

/** Run `work` unless it is running already, and show its result or its error in `outcome`. */
async function once(control, outcome, work) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true"; // unlike `disabled`, this keeps the keyboard's focus
  fill(outcome);
  try {
    fill(outcome, await work(outcome));
  } catch (error) {
    fill(outcome, problem(error));
  } finally {
    control.ariaDisabled = null;
  }
}

export function task(label, outcome, work, kind) {
  const control = button(label, () => once(control, outcome, work), kind);
  return control;
}

export function form(children, label, work, { kind, beside, outcome = h("div") } = {}) {
  const submit = h("button", { type: "submit", class: kind }, label);
  const onsubmit = (event) => {
    event.preventDefault();
    once(submit, outcome, work);
  };
  return h("div", {}, h("form", { onsubmit }, children, actions(submit, beside)), outcome);
}

/** A region that can be built again, with the keyboard's focus left at the same place in it. */
export function redrawable(build) {
  const region = h("div");
  const controls = () => [...region.querySelectorAll("input, select, button, summary")];
  const redraw = () => {
    const place = controls().indexOf(document.activeElement);
    fill(region, build(redraw));
    if (place >= 0) (controls()[place] ?? controls().at(-1)).focus();
    region.dispatchEvent(new Event("input", { bubbles: true }));
  };
  return fill(region, build(redraw));
}
