// What is wrong with a plan, shown beside its field. A field's path is the API's, where it has one.

import { empty, h, note, problem } from "../dom.js";
import { count } from "../format.js";
import { button } from "../forms.js";

export function at(path, element) {
  element.dataset.path = path;
  return element;
}

export const refusal = (errors, lacking = []) =>
  Object.assign(new Error(errors[0]?.message), { errors, lacking });

/** Gathers the faults of the page's own fields, in the units that they are typed in. */
export class Checks {
  errors = [];
  lacking = [];

  constructor(draft) {
    this.draft = draft;
  }

  fault(field, message) {
    this.errors.push({ field, message });
  }

  /** `needed` names a field that must be filled in. */
  number(path, { needed, from = -1e12, above, to = 1e12, whole } = {}) {
    const value = path.split(".").reduce((owner, key) => owner[key], this.draft);
    const shown = (limit) => (Number.isInteger(limit) ? count(limit) : limit);
    if (value == null) needed && this.lacking.push(needed);
    else if (typeof value !== "number") this.fault(path, "This must be a number, such as 2.5.");
    else if (value <= above) this.fault(path, `This must be above ${shown(above)}.`);
    else if (value < from) this.fault(path, `This must be at least ${shown(from)}.`);
    else if (value > to) this.fault(path, `This must be at most ${shown(to)}.`);
    else if (whole && !Number.isInteger(value)) this.fault(path, "This must be a whole number.");
    else return value;
  }

  percent(path, limits) {
    const value = this.number(path, limits);
    return value && Number((value / 100).toPrecision(12));
  }

  distinct(names, pathOf) {
    names.forEach((name, place) => {
      if (!isOwnName(name, names.slice(0, place))) this.fault(pathOf(place), OWN_NAME);
    });
  }

  finish() {
    if (this.errors.length || this.lacking.length) throw refusal(this.errors, this.lacking);
  }
}

export const OWN_NAME = "Give it a name of its own.";
const fold = (name) => name.trim().toLowerCase();
export const isOwnName = (name, others) =>
  Boolean(name) && !others.some((other) => other && fold(other) === fold(name));

// A part with the class own-faults marks and clears its fields by itself.
const within = (root, selector) =>
  [...root.querySelectorAll(selector)].filter((one) =>
    [null, root].includes(one.closest(".own-faults")),
  );

const DESCRIBED = "aria-describedby";

export function unmark(root) {
  for (const old of within(root, ".fault")) old.remove();
  for (const control of within(root, "[aria-invalid]")) {
    control.ariaInvalid = null;
    control.setAttribute(DESCRIBED, control.getAttribute(DESCRIBED).replace(/ fault-\d+/g, ""));
  }
}

/** The API's message, with its fields called as they are in this place. */
function reworded(message, place) {
  const label = (name) => place.querySelector(`[data-path$=".${name}"] label`)?.textContent;
  const text = message
    .replace(/^Input should/, "This must")
    .replace(/^(is|must) /, "This $1 ")
    .replace(/\b[a-z]+_[a-z_]+\b/g, (name) => (label(name) ? `“${label(name)}”` : name));
  return text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}

let faults = 0;

/** Returns a line that leads to it. */
function beside(place, message) {
  const said = h("p", { class: "fault", id: `fault-${++faults}` }, reworded(message, place));
  const control = place.querySelector("input, select");
  if (place.matches(".field")) {
    control.ariaInvalid = "true";
    control.setAttribute(DESCRIBED, `${control.getAttribute(DESCRIBED) ?? ""} ${said.id}`);
  }
  place.append(said);
  place.closest("details")?.setAttribute("open", "");
  const label = place.querySelector("label, legend")?.textContent;
  const show = () => control?.focus();
  return h("li", {}, button(label, show, "quiet"), said.textContent);
}

/** Put each fault beside the nearest field in `root`. Returns what to show in place of a result. */
export function mark(root, error) {
  if (!error.errors?.length)
    return error.lacking
      ? empty(`To see the answer, give ${new Intl.ListFormat("en-GB").format(error.lacking)}.`)
      : problem(error);
  const places = within(root, "[data-path]");
  const lines = error.errors.map(({ field, message }) => {
    const [nearest] = places
      .filter(({ dataset: { path } }) => `${field}.`.startsWith(`${path}.`))
      .sort((one, other) => other.dataset.path.length - one.dataset.path.length);
    return nearest ? beside(nearest, message) : h("li", {}, message);
  });
  return note("error", "This needs changing:", h("ul", { class: "faults" }, lines));
}
