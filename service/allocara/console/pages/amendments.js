import { get, may, post, trialPath } from "../api.js";
import {
  badge,
  bullets,
  card,
  empty,
  facts,
  later,
  nowrap,
  row,
  soft,
  table,
  warnings,
} from "../dom.js";
import { day } from "../format.js";
import { ask, form, reason, redrawable, select } from "../forms.js";
import { amendableFacts, changesInWords } from "../protocol.js";
import { kinds } from "./amendment-forms.js";
import { sitesInUse } from "./people.js";
import { author } from "./events.js";

export function amendmentTable(found) {
  if (!found.length) return empty("The trial has not been amended.");
  const cells = (a) => [
    a.number,
    nowrap(day(a.at)),
    changesInWords(a.changes).join(". "),
    a.reason,
    author(a),
    a.warnings.length ? badge("Yes", true) : a.results_viewed ? "Yes" : "No",
  ];
  return [
    table(
      "Amendments",
      ["No.", "Date", "Change", "Why", "Who", "Results seen before"],
      found.map(cells),
    ),
    found.map((a) => warnings(a.warnings, `Amendment ${a.number}. `)),
  ];
}

function amend(trial, reload) {
  const wanted = {};
  const offered = kinds(trial);
  function amendment(kind) {
    const [fields, read] = kind(trial);
    const request = {};
    const submit = async () => {
      const changes = read(await sitesInUse(trial));
      const effect = [
        bullets(changesInWords(changes)),
        soft("It holds at once, and stays on the record."),
      ];
      if (!(await ask("Amend the trial?", effect, "Amend"))) return;
      const made = await post(
        trialPath(trial, "/amendments"),
        { ...changes, ...request },
        trial.version,
      );
      reload(
        [`Amendment ${made.number} is in force.`, ...made.warnings.map((w) => w.message)].join(" "),
      );
    };
    return form([fields, reason(request)], "Review the amendment", submit);
  }
  return card(
    "Amend the trial",
    soft("The arms, the blinding and the allocation rule cannot be amended."),
    redrawable((redraw) => [
      row(select("What changes", wanted, "kind", offered, { prompt: "Choose…", changed: redraw })),
      wanted.kind && amendment(wanted.kind),
    ]),
  );
}

export const amendments = (trial, reload) => [
  may("manage_trials") && trial.status !== "locked" && amend(trial, reload),
  card("As it stands", facts(amendableFacts(trial))),
  card(
    "Amendments",
    later(async () => amendmentTable(await get(trialPath(trial, "/amendments")))),
  ),
];
