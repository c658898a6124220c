import assert from "node:assert/strict";
import { test } from "node:test";
import { stagesInWords } from "../../../service/allocara/console/design-words.js";
import { stagedRule } from "../../../service/allocara/console/new-trial/adapting.js";
import {
  fromPercents,
  sharesIn,
  stageInWords,
  stratumName,
} from "../../../service/allocara/console/pages/stage-shares.js";
import { scheduleOf, SCHEDULES } from "../../../service/allocara/console/plan/field-forms.js";
import { rename } from "../../../service/allocara/console/plan/names.js";

const typed = (...percents) => percents.map((percent, i) => ({ arm: "abc"[i], percent }));

test("thirds may be typed as 33.3, but shares must add up", () => {
  assert.ok(Math.abs(fromPercents(typed(33.3, 33.3, 33.3)).c - 1 / 3) < 1e-12);
  assert.throws(() => fromPercents(typed(0.5, 0.5)), /not to 1%/);
});

test("a stratum is named with its stage, if it has one", () => {
  assert.equal(stratumName({ stage: null, factors: {} }), "Everyone");
  assert.equal(stratumName({ stage: 2, factors: {} }), "Stage 2");
  assert.equal(stratumName({ stage: 2, factors: { risk: "low" } }), "Stage 2, risk: low");
});

test("a stratum without shares of its own has the stage's", () => {
  const stage = { shares: { a: 0.5 }, strata: [{ factors: { x: "1" }, shares: { a: 0.2 } }] };
  assert.deepEqual([sharesIn(stage, "x: 1").a, sharesIn(stage, "x: 2").a], [0.2, 0.5]);
});

test("a logged stage says only what its event holds", () => {
  assert.equal(stageInWords({}), "");
  assert.equal(
    stageInWords({ number: 2, first_order: 31, cause: "import", shares: null, strata: [] }),
    "Stage 2, from participant 31. An import",
  );
});

test("stages by hand have no target, in the form or in words", () => {
  const staging = { when: "hand", toward: "probability_best", lowest: 20 };
  const rule = stagedRule({ staging });
  assert.deepEqual(rule, { method: "staged", stages: [] });
  const said = stagesInWords({ ...rule, target_limits: {} }, ["a", "b"], JSON.stringify);
  assert.match(said, /only when a statistician/);
  assert.doesNotMatch(said, /toward/);
});

test("each form of a schedule is known again", () => {
  assert.deepEqual(
    SCHEDULES.map(([, start]) => scheduleOf(start)),
    [0, 1, 2, 3],
  );
  assert.equal(scheduleOf([60]), 0);
});

test("renaming an arm called 1 changes its limits, and leaves a prior of 1 and 1", () => {
  const design = { target_limits: { 1: [0.2, 1] }, posterior: { prior: [1, 1] } };
  rename({ designs: [{ design }], scenario: { arms: ["0", "1"], strata: [] } }, "arms", "1", "b");
  assert.deepEqual(design, { target_limits: { b: [0.2, 1] }, posterior: { prior: [1, 1] } });
});
