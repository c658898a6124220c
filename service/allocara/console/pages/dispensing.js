// The pharmacist's page: the newly randomized, and one arm at a time on request.

import { actions, empty, fill, h, note, nowrap, paged, soft, table } from "../dom.js";
import { time } from "../format.js";
import { button } from "../forms.js";
import { finder, listPage, PAGE } from "./finder.js";
import { briefly, slip } from "./slip.js";

function newest(trial, open, region = h("div")) {
  const request = (p) =>
    Object.assign(
      button("Show arm", () => open(p.participant_id), "quiet"),
      { ariaLabel: `Show arm of ${p.participant_id}` },
    );
  const cells = (p) => [
    h(p.voided ? "s" : "strong", {}, p.participant_id),
    p.voided ? h("strong", { class: "stop" }, "Voided: do not dispense") : request(p),
    p.voided ? "–" : nowrap(p.code),
    p.current_site ?? "–",
    nowrap(time(p.assigned_at)),
  ];
  const draw = (items) =>
    items.length
      ? table(
          "Newly randomized",
          ["Participant", "Arm", "Code", "Site", "Randomized"],
          items.map(cells),
        )
      : empty("Nobody has been randomized yet.");
  return fill(
    region,
    h("h3", {}, "Newly randomized"),
    actions(
      button("Refresh", () => newest(trial, open, region).querySelector("button").focus()),
      soft(`As of ${time(new Date())}`),
    ),
    paged(listPage(trial), `?newest_first=true&limit=${PAGE}`, draw),
  );
}

export function dispensing(trial) {
  function one(found, back) {
    const closed = !found.voided && trial.closed_arms.includes(found.arm);
    const shown = h(
      "div",
      { class: "narrow" },
      slip(trial, found),
      closed &&
        note(
          "warning",
          "This arm is closed to new participants. Check that their treatment goes on.",
        ),
    );
    return [
      found.voided ? shown : briefly(shown, back),
      actions(button(found.voided ? "Back to the list" : "Hide the arm", back)),
    ];
  }
  return finder(trial, {
    title: "Dispensing",
    about: soft("An arm is shown only when you ask for it, and each look is logged."),
    label: "Show arm",
    list: (open) => newest(trial, open),
    one,
  });
}
