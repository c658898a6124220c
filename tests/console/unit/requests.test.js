import assert from "node:assert/strict";
import { test } from "node:test";
import { joinList, splitList, wrapped } from "../../../service/allocara/console/lists.js";
import { deliver, kindOf } from "../../../service/allocara/console/requests.js";

const ASSIGN = kindOf("POST", "trials/t/assign", false);

/** A server that gives these replies in turn: a status, or null for a lost one. */
function server(...replies) {
  const request = async () => {
    const status = replies.shift();
    if (status === null) throw new TypeError("Failed to fetch");
    return new Response("{}", { status });
  };
  return [request, replies];
}

test("only what changes something counts as a write", () => {
  const writes = (method, path) => kindOf(method, path, false).writes;
  assert.ok(writes("POST", "trials") && writes("DELETE", "tokens/1"));
  assert.ok(!writes("POST", "trials?dry_run=true") && !writes("POST", "bound"));
  assert.ok(!writes("GET", "trials/t/looks") && !writes("DELETE", "simulations/1"));
});

test("a safe write is sent again after a lost reply or a 503", async () => {
  const [request] = server(null, 503, 200);
  const { reply, repeated } = await deliver(request, ASSIGN, [0, 0]);
  assert.deepEqual([reply.status, repeated], [200, true]);
});

test("a look is never sent twice, and its error says that it may be stored", async () => {
  const [request, left] = server(504, 201);
  const look = kindOf("POST", "trials/t/looks", false);
  await assert.rejects(deliver(request, look, [0]), { uncertain: true, message: /look before/ });
  assert.deepEqual(left, [201]);
});

test("a request that hangs ends at its limit", async () => {
  const hang = (signal) => new Promise((_, reject) => signal.addEventListener("abort", reject));
  await assert.rejects(deliver(hang, { ...ASSIGN, limit: 20 }, [0]), /did not answer/);
});

test("a list comes back as it was written", () => {
  assert.deepEqual(splitList(' a,, b c ,“d, e”, 5" disc'), ["a", "b c", "d, e", '5" disc']);
  const levels = ["mild, treated", '"x"', 'a "b", c', "plain"];
  assert.deepEqual(splitList(joinList(levels)), levels);
});

test("a long label is wrapped, and loses nothing", () => {
  assert.deepEqual(wrapped("site: Leeds General, risk: high", 20), [
    "site: Leeds General,",
    "risk: high",
  ]);
  assert.deepEqual(wrapped("abcdefgh", 3), ["abc", "def", "gh"]);
});
