// An audit trail, a page at a time.

import { get } from "../api.js";
import { actions, empty, h, later, nowrap, soft, table } from "../dom.js";
import { stratum, time, words } from "../format.js";
import { button } from "../forms.js";

const PAGE = 15;
const SHOWN = ["participant_id", "name", "roles", "trial", "site", "what"];

function details({ type, data }) {
  const value = (v) => (v === null ? "none" : typeof v === "object" ? stratum(v) : v);
  const parts = SHOWN.filter((key) => data[key] != null).map((key) =>
    [data[key]].flat().join(" + "),
  );
  if (type === "assigned" || type === "imported") parts.push(data.arm);
  if ("new" in data) parts.push(`${value(data.old)} → ${value(data.new)}`);
  return parts.join(", ");
}

/** It opens at the newest events. */
export function auditTrail(path) {
  const region = h("div");
  const show = (end) =>
    later(async () => {
      end ??= (await get(`${path}?limit=1`)).events;
      if (!end) return empty("Nothing has been logged yet.");
      const after = Math.max(0, end - PAGE);
      const { items } = await get(`${path}?after=${after}&until=${end}&limit=${PAGE}`);
      const cells = (e) => [
        e.seq,
        nowrap(time(e.at)),
        nowrap(words(e.type)),
        details(e),
        e.actor ? `${e.actor} (${e.token_name})` : e.token_name,
        e.reason,
      ];
      return [
        table(
          "Audit trail",
          ["No.", "When", "What", "Details", "Who", "Why"],
          items.reverse().map(cells),
        ),
        soft(`Events ${after + 1} to ${end}, the newest first.`),
        actions(
          after > 0 && button("Older", () => show(after)),
          button("Newest", () => show()),
        ),
      ];
    }, region);
  return show();
}
