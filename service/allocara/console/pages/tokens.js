import { get, post, send, session } from "../api.js";
import { card, empty, fill, h, later, note, nowrap, row, soft, table } from "../dom.js";
import { time } from "../format.js";
import { checkbox, form, select, task, text } from "../forms.js";
import { auditTrail } from "./audit.js";

const ROLES = [
  ["edc", "Site staff or EDC"],
  ["pharmacist", "Pharmacist"],
  ["investigator", "Investigator"],
  ["statistician", "Statistician"],
  ["admin", "Admin"],
  ["metrics", "Metrics"],
];

/** Each token gets a new form: roles left ticked from the last one could unblind the next holder. */
function issue(trials, changed, region = h("div"), last = null) {
  const request = { trial: session.me.trial ?? undefined };
  const roles = {};
  const fields = [
    row(
      text("Name", request, "name", { required: true }),
      select(
        "Trial",
        request,
        "trial",
        trials.map(({ id }) => [id, id]),
        { prompt: "Every trial" },
      ),
      text("Site (optional)", request, "site"),
      text("Last day (optional)", request, "expires_at", {
        type: "date",
        read: (day) => `${day}T23:59:59Z`,
      }),
    ),
    h(
      "fieldset",
      {},
      h("legend", {}, "Roles"),
      ROLES.map(([role, name]) => checkbox(name, roles, role)),
    ),
  ];
  const submit = async () => {
    const chosen = Object.keys(roles).filter((role) => roles[role]);
    if (!chosen.length) throw new Error("Choose at least one role.");
    const { name, trial, site, token } = await post("tokens", { ...request, roles: chosen });
    const holder = `For ${name}, as ${chosen.join(" and ")}, in ${trial ?? "every trial"}, at ${site ?? "every site"}.`;
    issue(
      trials,
      changed,
      region,
      note("success", `${holder} Copy it now: it is shown this once. `, h("code", {}, token)),
    );
    region.querySelector("input").focus();
    changed();
  };
  return fill(region, form(fields, "Issue token", submit, { outcome: h("div", {}, last) }));
}

async function list(changed) {
  const found = await get("tokens");
  const outcome = h("div");
  const state = (token) => {
    if (token.revoked_at) return "Revoked";
    if (token.expires_at && new Date(token.expires_at) < new Date()) return "Expired";
    const revoke = async () => {
      if (!confirm(`Revoke ${token.name}? It stops working at once.`)) return;
      await send("DELETE", `tokens/${token.id}`);
      changed();
    };
    const control = task("Revoke", outcome, revoke, "quiet");
    control.ariaLabel = `Revoke ${token.name}`;
    return control;
  };
  const cells = (t) => [
    t.name,
    t.roles.join(", "),
    t.trial ?? "Every",
    t.site ?? "Every",
    nowrap(time(t.expires_at) ?? "Never"),
    state(t),
  ];
  if (!found.length) return empty("No token has been issued yet.");
  return [
    table("Tokens", ["Name", "Roles", "Trial", "Site", "Expires", ""], found.reverse().map(cells)),
    outcome,
  ];
}

export async function tokens() {
  const trials = await get("trials");
  const [listed, log] = [h("div"), h("div")];
  const refresh = () => {
    later(() => list(refresh), listed);
    if (!session.me.trial) log.replaceChildren(card("Audit trail of tokens", auditTrail("audit")));
  };
  refresh();
  return [
    h("h1", {}, "Tokens"),
    soft("Give each person or system their own, with only the roles they need."),
    card("Issue a token", issue(trials, refresh)),
    card("Issued tokens", listed),
    log,
  ];
}
