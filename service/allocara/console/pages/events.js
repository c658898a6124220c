// Logged events as a table, for the audit trails and the manager's activity.

import { nowrap, table } from "../dom.js";
import { stratum, time, words } from "../format.js";
import { changesInWords } from "../protocol.js";
import { roleNames } from "../roles.js";
import { stageInWords } from "./stage-shares.js";

const SHOWN = ["participant_id", "name", "trial", "site", "what"];
const NAMES = { assigned: "Randomized" };

export const author = (e) => (e.actor ? `${e.actor} (${e.token_name})` : e.token_name);

function details({ type, data }) {
  if (type === "amended") return changesInWords(data.changes).join(". ");
  if (type === "stage_begun") return stageInWords(data);
  const value = (v) => (v === null ? "none" : typeof v === "object" ? stratum(v) : v);
  return [
    ...SHOWN.map((key) => data[key]),
    data.roles && roleNames(data.roles),
    ["assigned", "imported", "arm_closed"].includes(type) && data.arm,
    data.look && `look ${data.look.number}`,
    "new" in data && `${value(data.old)} → ${value(data.new)}`,
  ]
    .filter(Boolean)
    .join(", ");
}

export function eventTable(label, events) {
  const cells = (e) => [
    e.seq,
    nowrap(NAMES[e.type] ?? words(e.type)),
    details(e),
    nowrap(time(e.at)),
    author(e),
    e.reason,
  ];
  return table(label, ["No.", "What", "Details", "When", "Who", "Why"], events.map(cells));
}
