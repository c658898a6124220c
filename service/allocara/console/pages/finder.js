// A search box above either a list of participants or one of them, and never both.

import { get, orNobody, trialPath } from "../api.js";
import { actions, card, fill, h, later, note, row } from "../dom.js";
import { AS_TYPED, button, text, withoutDoubleClicks } from "../forms.js";

export const PAGE = 25;
export const listPage = (trial) => (query) => get(trialPath(trial, `/participants${query}`));

export const withCode = (trial, code) => listPage(trial)(`?code=${encodeURIComponent(code)}`);

async function byId(trial, id) {
  // A browser takes these for steps in the address, and would fetch something else.
  if (/^\.\.?$/.test(id)) return undefined;
  return orNobody(get(trialPath(trial, `/participants/${encodeURIComponent(id)}`)));
}

/** Everyone whom the text could mean: an imported code can be another participant's id. */
async function meant(trial, typed) {
  const [named, { items }] = await Promise.all([byId(trial, typed), withCode(trial, typed)]);
  return [named, ...items.filter((p) => p.participant_id !== named?.participant_id)].filter(
    Boolean,
  );
}

/**
 * `list(open)` draws the list, and `one(participant, back)` a record that was fetched just now.
 * A key in the box takes that record away, and drops any reply that is still on its way.
 */
export function finder(trial, { title, about, label, list, one }) {
  const entry = {};
  const below = h("div", { tabindex: -1 });
  const box = text("Participant id or code", entry, "typed", AS_TYPED);
  const input = box.querySelector("input");
  let listing = false;

  function showList() {
    listing = true;
    fill(below, list(open));
  }
  function back() {
    input.value = "";
    showList();
    input.focus();
  }
  function show(work) {
    document.querySelector(".done")?.remove(); // it is about someone else
    listing = false;
    fill(below, later(work));
  }
  const backButton = () => button("Back to the list", back);
  const record = async (id) => {
    const found = await byId(trial, id);
    return found ? one(found, back) : nobody(id);
  };
  const nobody = (typed) => [
    note("error", `Nobody that you can see has the id or code “${typed}”.`),
    actions(backButton()),
  ];

  function open(id) {
    input.value = entry.typed = id;
    show(() => record(id));
    below.focus(); // not the box: a phone's keyboard would cover the record
  }

  function onsubmit(event) {
    event.preventDefault();
    const typed = entry.typed.trim();
    input.select(); // so that the next scan replaces it
    show(async () => {
      const found = await meant(trial, typed);
      if (!found.length) return nobody(typed);
      // What a search by code gives is without the arm.
      if (found.length === 1)
        return found[0].arm ? one(found[0], back) : record(found[0].participant_id);
      const choice = (p) =>
        button(`Participant ${p.participant_id}, code ${p.code}`, () => open(p.participant_id));
      return [
        note("warning", `“${typed}” could mean more than one participant. Which?`),
        actions(found.map(choice)),
      ];
    });
  }

  const search = h(
    "form",
    { onsubmit, oninput: () => listing || showList() },
    row(box, h("button", { type: "submit" }, label)),
  );
  showList();
  return withoutDoubleClicks(card(title, about, search, below));
}
