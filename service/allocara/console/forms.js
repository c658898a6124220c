// Labelled fields that read and write a plain object, and buttons that run one request at a time.

import { actions, badge, fill, h, problem } from "./dom.js";
import { range } from "./format.js";
import { joinList, splitList } from "./lists.js";

let fields = 0;

export function labelled(label, control, hint) {
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const help = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

/**
 * A blank field leaves its key undefined, so that JSON omits it and the default holds.
 * `check` says what is wrong with a value, and the form is not sent until nothing is.
 */
export function text(label, object, key, { hint, read = String, check, ...attributes } = {}) {
  const input = h("input", {
    type: "text",
    autocomplete: "off",
    value: object[key],
    ...attributes,
  });
  const judge = () => input.setCustomValidity((object[key] != null && check?.(object[key])) || "");
  input.addEventListener("input", () => {
    object[key] = input.value.trim() ? read(input.value) : undefined;
    judge();
  });
  judge();
  return labelled(label, input, hint);
}

export const numeric = (label, object, key, options) =>
  text(label, object, key, { read: readNumber, ...options });

/** A number that the form holds to its range before anything is sent. */
export function measured(label, object, key, { min, max, whole, ...options } = {}) {
  const check = (value) => {
    if (typeof value !== "number") return "Write a number, like 1500 or 1.5.";
    if (whole && !Number.isInteger(value)) return "Write a whole number.";
    if (value < (min ?? value) || value > (max ?? value))
      return `It must be ${range({ min, max })}.`;
  };
  return numeric(label, object, key, { check, ...options });
}

export const headcount = (label, object, key, options) =>
  measured(label, object, key, { min: 1, whole: true, inputmode: "numeric", ...options });

/** Several values in one field, between commas. */
export function several(label, object, key, { each = String, ...options } = {}) {
  const read = (typed) => splitList(typed).map(each);
  return text(label, object, key, {
    read,
    value: object[key] && joinList(object[key]),
    ...options,
  });
}

/** Names, shown back as they were understood. */
export function levelList(label, object, key, options) {
  const hint = 'With commas between them. Put one that has a comma in quotes: "mild, treated".';
  const [field, echo] = [several(label, object, key, { hint, ...options }), h("small")];
  const show = () =>
    fill(
      echo,
      object[key]?.map((name) => [badge(name), " "]),
    );
  field.addEventListener("input", show);
  field.append(show());
  return field;
}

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

/** One of these names, and none at first. */
export const choose = (label, object, key, names, options) =>
  select(
    label,
    object,
    key,
    names.map((name) => [name, name]),
    { prompt: "Choose…", required: true, ...options },
  );

export function checkbox(label, object, key, { changed, ...attributes } = {}) {
  const oninput = (event) => {
    object[key] = event.target.checked;
    changed?.(object[key]);
  };
  return h(
    "label",
    { class: "check" },
    h("input", { type: "checkbox", checked: !!object[key], oninput, ...attributes }),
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
    fill(outcome, problem(error)).firstChild.scrollIntoView({ block: "nearest" });
  } finally {
    control.ariaDisabled = null;
  }
}

export function task(label, outcome, work, kind) {
  const control = button(label, () => once(control, outcome, work), kind);
  return control;
}

/** With `again`, what was sent is cleared for the next entry, and what was typed since is kept. */
export function form(children, label, work, { kind, beside, again, outcome = h("div") } = {}) {
  const submit = h("button", { type: "submit", class: kind }, label);
  const typedSince = new Set();
  const entry = async (region) => {
    typedSince.clear();
    const done = await work(region);
    if (again && done) startClean(element, typedSince);
    return done;
  };
  const onsubmit = (event) => {
    event.preventDefault();
    once(submit, outcome, entry);
  };
  const oninput = (event) => typedSince.add(event.target);
  const element = h("form", { onsubmit, oninput }, children, actions(submit, beside));
  return h("div", {}, element, outcome);
}

function startClean(element, typedSince) {
  const controls = [...element.querySelectorAll("input, select")];
  if (!typedSince.size) controls[0].focus();
  for (const control of controls.filter((one) => !typedSince.has(one))) {
    control[control.type === "checkbox" ? "checked" : "value"] = "";
    control.dispatchEvent(new Event("input"));
  }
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

/** The second click of a double click would land on whatever the first one brought up. */
export function withoutDoubleClicks(region) {
  const swallow = (event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  region.addEventListener("click", swallow, true);
  return region;
}

/** Whether the user means it. Cancel has the focus, so that a repeated Enter does nothing. */
export function ask(question, explanation, label, kind = "primary") {
  const dialog = h("dialog", { "aria-label": question });
  const answer = (name, value, style) => button(name, () => dialog.close(value), style);
  fill(
    dialog,
    h("h2", {}, question),
    h("div", {}, explanation),
    actions(answer("Cancel", ""), answer(label, "yes", kind)),
  );
  document.body.append(withoutDoubleClicks(dialog));
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    }),
  );
}

/** A secret to pass on, with a button that copies it. */
export function copyable(secret, label) {
  const shown = h("code", {}, secret);
  const said = h("span", { class: "soft", role: "status" });
  const copy = async () => {
    getSelection().selectAllChildren(shown);
    // Without TLS a browser offers only the older way.
    const done = await (navigator.clipboard?.writeText(secret).then(
      () => true,
      () => false,
    ) ?? document.execCommand("copy"));
    fill(said, done ? "Copied." : "It is selected: copy it by hand.");
  };
  return h("div", { class: "copyable" }, shown, actions(button(label, copy), said));
}

export const REQUIRED = { required: true, pattern: ".*\\S.*" };
export const AS_TYPED = { ...REQUIRED, autocapitalize: "off", spellcheck: "false" };
export const participantId = (request) =>
  text("Participant id", request, "participant_id", AS_TYPED);
export const reason = (request) => text("Reason", request, "reason", REQUIRED);

/** A card that shows one step at a time, so that nothing of the last step stays beside the next. */
export function steps(start) {
  const region = withoutDoubleClicks(h("section", { class: "card narrow" }));
  const step = (title, ...content) => {
    fill(region, h("h2", { tabindex: -1, class: "screen-only" }, title), content);
    (region.querySelector("input") ?? region.firstChild).focus();
  };
  start(step, region);
  return region;
}
