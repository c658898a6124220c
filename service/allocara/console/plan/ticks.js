// Some of a list of names, as checkboxes.

import { h } from "../dom.js";
import { checkbox } from "../forms.js";

/** With `allByDefault`, no list stands for all of the names. */
export function ticks(label, owner, key, names, allByDefault = false) {
  const given = owner[key]?.map(String) ?? (allByDefault ? names : []);
  const ticked = names.map((name) => given.includes(name));
  const oninput = () => {
    const chosen = names.filter((_, place) => ticked[place]);
    owner[key] = allByDefault && chosen.length === names.length ? undefined : chosen;
  };
  const boxes = names.map((name, place) => checkbox(name, ticked, place));
  return (
    names.length > 0 &&
    h("fieldset", { oninput }, h("legend", {}, label), h("div", { class: "ticks" }, boxes))
  );
}
