import assert from "node:assert/strict";
import { test } from "node:test";
import { reveal } from "../../../service/allocara/console/pages/slip-search.js";

const SLIPS = [
  { participant_id: "17", code: "ENV-1" },
  { participant_id: "B", code: "17" },
];
const REQUEST = { typed: "17", reason: "Overdose." };

function refusing(code, holders = []) {
  return {
    unblind: () => Promise.reject(Object.assign(new Error(code), { code, errors: SLIPS })),
    withCode: async () => ({ items: holders }),
  };
}

test("text goes in the id's place, and with an id it is the code", async () => {
  const echo = { unblind: async (request) => request };
  const reason = REQUEST.reason;
  assert.deepEqual(await reveal(echo, REQUEST), { told: { participant_id: "17", reason } });
  assert.deepEqual(await reveal(echo, { ...REQUEST, id: "B" }), {
    told: { participant_id: "B", code: "17", reason },
  });
});

test("text that fits two people is a question", async () => {
  assert.deepEqual(await reveal(refusing("ambiguous_code"), REQUEST), { choices: SLIPS });
});

test("an imported code alone is a question too, since it may be a mistyped id", async () => {
  const holders = SLIPS.slice(1);
  const found = await reveal(refusing("unknown_participant", holders), REQUEST);
  assert.deepEqual(found, { choices: holders });
});

test("text that fits nobody, and any other refusal, is an error", async () => {
  await assert.rejects(reveal(refusing("unknown_participant"), REQUEST), /Nobody/);
  await assert.rejects(reveal(refusing("database_unavailable", SLIPS), REQUEST), /unavailable/);
});
