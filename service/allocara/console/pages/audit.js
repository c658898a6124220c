// An audit trail, a page at a time, and the check of a trial's.

import { get, post, trialPath } from "../api.js";
import { actions, bullets, card, empty, h, later, note, soft } from "../dom.js";
import { count } from "../format.js";
import { button, form, text } from "../forms.js";
import { eventTable } from "./events.js";

const PAGE = 15;

/** It opens at the newest events. */
export function auditTrail(path) {
  const region = h("div");
  const show = (end) =>
    later(async () => {
      end ??= (await get(`${path}?limit=1`)).events;
      if (!end) return empty("Nothing has been logged yet.");
      const after = Math.max(0, end - PAGE);
      const { items } = await get(`${path}?after=${after}&until=${end}&limit=${PAGE}`);
      return [
        eventTable("Audit trail", items.reverse()),
        soft(`Events ${after + 1} to ${end}, the newest first.`),
        actions(
          after > 0 && button("Older", () => show(after)),
          button("Newest", () => show()),
        ),
      ];
    }, region);
  return show();
}

export function verify(trial) {
  const request = {};
  const submit = async () => {
    const { ok, events, head, problems } = await post(trialPath(trial, "/verify"), request);
    if (ok)
      return note(
        "success",
        `All ${count(events)} events verify. Keep this head elsewhere: `,
        h("code", {}, head),
      );
    return note("error", "The trial does not verify.", bullets(problems.map((p) => p.message)));
  };
  const head = text("An earlier head (optional)", request, "head", {
    read: (typed) => typed.trim(),
    hint: "Shows that the log was not cut short since.",
  });
  return card(
    "Verify",
    soft("Checks the hash chain, replays every draw, and recomputes participants and strata."),
    form(head, "Verify", submit),
  );
}

export const audit = (trial) => [
  card(
    "Audit trail",
    soft("Every change, and every look at an arm or a result, this one too."),
    auditTrail(trialPath(trial, "/audit")),
  ),
  verify(trial),
];
