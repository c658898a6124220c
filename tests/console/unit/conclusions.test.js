import assert from "node:assert/strict";
import { test } from "node:test";
import {
  awaited,
  deviate,
  levelName,
  lookInWords,
} from "../../../service/allocara/console/pages/conclusions.js";

const look = (final, conclusion, ...arms) => ({
  final,
  conclusion,
  comparisons: arms.map((own, i) => ({ arm: "ab"[i], conclusion: own })),
});

test("a final look that does not cross says nothing of futility", () => {
  assert.equal(
    lookInWords(look(true, "not_shown", "not_shown")),
    "efficacy was not shown: a did not reach the efficacy boundary.",
  );
});

test("a harmful arm is named while the trial goes on", () => {
  assert.equal(
    lookInWords(look(false, "continue", "continue", "harm")),
    "the advice is to continue: b has crossed the boundary for harm.",
  );
});

test("only a closed trial with looks is told to take the final one", () => {
  assert.match(awaited(true, "closed"), /final look/);
  assert.doesNotMatch(awaited(true, "paused"), /final look/);
  assert.doesNotMatch(awaited(false, "locked"), /look/);
});

test("levels and statistics are written without rounding's noise", () => {
  assert.deepEqual([levelName(1 - 2 * 0.005), levelName(0.975)], ["99%", "97.5%"]);
  assert.deepEqual([deviate(-2.5), deviate(null), deviate(2.0621, 3)], ["−2.50", "–", "2.062"]);
});
