// A staged trial's shares over time. They are interim results: for the statistician alone.

import { share } from "../design-words.js";
import { card, h, nowrap, row, soft, table, withClass } from "../dom.js";
import { count, day, stratum } from "../format.js";
import { redrawable, select } from "../forms.js";
import { shareChart } from "../share-chart.js";
import { CAUSES, sharesIn } from "./stage-shares.js";

/** @typedef {import("allocara-api").components["schemas"]} Schemas */

const OTHERS = "Any other stratum";

/** @param {string[]} arms @param {Schemas["Stage"][]} stages @param {boolean} byStratum */
function stageTable(arms, stages, byStratum) {
  /** @param {Schemas["Stage"]} stage */
  const cells = (stage) =>
    [
      ...stage.strata.map(({ factors, shares }) => ({ name: stratum(factors), shares })),
      { name: stage.strata.length ? OTHERS : "All", shares: stage.shares },
    ].map(({ name, shares }, i) => [
      !i && [String(stage.number), h("small", { class: "nowrap" }, day(stage.at))],
      !i && count(stage.first_order),
      ...(byStratum ? [name] : []),
      ...arms.map((arm) => nowrap(shares ? share(shares[arm] ?? 0) : "Not known")),
      !i && [CAUSES[stage.cause], stage.reason && h("small", {}, stage.reason)],
    ]);
  const headers = ["Stage", "From participant", ...(byStratum ? ["Stratum"] : []), ...arms];
  return table("Stages", [...headers, "Begun by"], stages.flatMap(cells));
}

/** @param {Schemas["Trial"]} trial @param {Schemas["Stage"][]} stages */
export function stagesCard({ arms }, stages) {
  const strata = [...new Set(stages.flatMap((s) => s.strata.map((own) => stratum(own.factors))))];
  const wanted = { name: strata[0] };
  const choices = [...strata, OTHERS].map((name) => [name, name]);
  return card(
    "Shares over time",
    soft(
      "Shares stay fixed within a stage. An arm at 0% is suspended, closed or not yet open.",
      stages.some(({ shares }) => !shares) && " Those of imported participants are not known.",
    ),
    redrawable((/** @type {() => void} */ changed) => [
      strata.length > 0 && [
        withClass("screen-only", row(select("Shares in", wanted, "name", choices, { changed }))),
        soft(`The chart is for: ${wanted.name}.`),
      ],
      shareChart(
        arms,
        stages.map((stage) => ({ number: stage.number, shares: sharesIn(stage, wanted.name) })),
      ),
    ]),
    stageTable(arms, stages, strata.length > 0),
  );
}
