import assert from "node:assert/strict";
import { test } from "node:test";
import { chance, decisionsInWords } from "../../../service/allocara/console/design-words.js";
import {
  decidingOf,
  decisionRules,
  posteriorOf,
} from "../../../service/allocara/console/new-trial/adapting.js";
import { decidingLook, lookInWords } from "../../../service/allocara/console/pages/conclusions.js";
import { kindOf } from "../../../service/allocara/console/requests.js";

const sent = (decisions) => {
  const interim = { spending: "decisions", stop: "each" };
  const draft = { looks: [50], interim, deciding: decidingOf(decisions) };
  return JSON.parse(JSON.stringify(decisionRules(draft)));
};

test("decisions pass through the form unchanged", () => {
  for (const decisions of [
    { superiority: 0.99, inferiority: 0 },
    { superiority: [0.999, 0.98], futility: { gain: 0, probability: 0.8 } },
  ])
    assert.deepEqual(sent(decisions), { stop: "each", decisions });
});

test("without a control, what needs one is left out", () => {
  const decisions = { against: "all", superiority: 0.99 };
  assert.deepEqual(sent({ ...decisions, futility: { gain: 1 } }), { decisions });
});

test("a prior goes once the outcome is not binary", () => {
  const posterior = { model: "conjugate", prior: [2, 3] };
  assert.deepEqual(posteriorOf({ posterior, outcome: { type: "binary" } }), posterior);
  assert.deepEqual(posteriorOf({ posterior, outcome: {} }), { model: "conjugate" });
});

test("probabilities are never rounded to certainty, nor shown with rounding's noise", () => {
  assert.deepEqual([0.99996, 0.986133, 0].map(chance), ["> 0.9999", "0.9861", "< 0.0001"]);
  assert.equal(decisionsInWords({ superiority: 0.986 })[1], "it is inferior below 0.014");
});

test("an inferior first arm is named while the trial goes on", () => {
  const arms = [{ arm: "a", conclusion: "inferiority" }];
  assert.equal(
    lookInWords({ final: false, conclusion: "continue", arms }),
    "the advice is to continue: a meets the rule for inferiority.",
  );
});

test("the look that decided is found, with the responses since", () => {
  const taken = [
    { number: 1, responded: 30, conclusion: "futility" },
    { number: 2, responded: 40, conclusion: "continue" },
  ];
  assert.deepEqual(decidingLook({ to_report: taken[0], responded: 45 }, taken), {
    look: 1,
    conclusion: "futility",
    responses_since: 15,
  });
  assert.equal(decidingLook({ to_report: null, responded: 45 }, taken), null);
});

test("a calibration does not hold the page as a write does", () => {
  assert.equal(kindOf("POST", "calibrate", false).writes, false);
});
