import { get, may } from "../api.js";
import { badge, card, empty, h, soft, stats } from "../dom.js";
import { count, words } from "../format.js";

export const badges = (trial) => [
  badge(words(trial.status), trial.status === "paused"),
  badge(trial.blinded ? "Blinded" : "Open label"),
  trial.test_trial && badge("Test trial", true),
];

export const enrolment = (trial) => [
  stats([
    ["Randomized", count(trial.randomized), `of ${count(trial.planned_size)} planned`],
    ["Responses in", count(trial.responded)],
    ["Outstanding", count(trial.outstanding)],
    trial.voided > 0 && ["Voided", count(trial.voided)],
  ]),
  h("progress", { max: trial.planned_size, value: trial.randomized, "aria-label": "Enrolment" }),
];

export async function trials() {
  const found = await get("trials");
  const one = (trial) => {
    const link = h("a", { href: `#/trials/${trial.id}/monitor` }, trial.title ?? trial.id);
    return card(link, soft(badges(trial), " ", trial.id), enrolment(trial));
  };
  const start = may("simulate") && h("a", { href: "#/plan" }, "Plan one.");
  return [
    h("h1", {}, "Trials"),
    soft("The trials that your token reaches."),
    found.length ? found.map(one) : card(null, empty("There are no trials yet. ", start)),
  ];
}
