// Interim looks: taking one, and each against its boundaries.

import { get, post, trialPath } from "../api.js";
import { AMBER, chart, label, line, series } from "../charts.js";
import { badge, card, empty, h, later, note, nowrap, soft, stats, table } from "../dom.js";
import { count, day, interval, number, percent } from "../format.js";
import { ask, checkbox, form } from "../forms.js";
import { apart, outlook } from "../outlook.js";
import { looksInWords } from "../protocol.js";

const ADVICE = { continue: "Continue", efficacy: "Efficacy", futility: "Futility" };
const z = (value) => (value == null ? "–" : value.toFixed(2).replace("-", "−"));
const advice = (look, c) =>
  c.recommendation === "continue"
    ? look.final
      ? "Not crossed"
      : ADVICE.continue
    : badge(ADVICE[c.recommendation], true);

function againstBoundaries(trial, taken, planned) {
  const points = (pick) => {
    const known = taken
      .map((look) => [look.information_fraction, pick(look.comparisons)])
      .filter(([, y]) => y != null);
    return { x: known.map(([x]) => x), y: known.map(([, y]) => y) };
  };
  const used = (name, key, symbol, color) => ({
    mode: "markers",
    name,
    ...points((all) => all[0][key]),
    marker: { symbol, size: 18, line: { color, width: 3 } },
  });
  const plan = (name, ys, color, dash) => ({
    ...line(name, planned.information_fractions, ys, color, dash),
    mode: "lines+markers",
    marker: { symbol: "circle-open", size: 7 },
  });
  const arm = (name, i) => ({
    mode: "lines+markers",
    name: label(name),
    ...points((all) => all.find((c) => c.arm === name)?.statistic),
    ...series(i),
  });
  const traces = [
    plan("Efficacy, as planned", planned.boundaries, AMBER, "dash"),
    used("Efficacy, as used", "efficacy_boundary", "line-ew", AMBER),
    plan("Futility, as planned", planned.futility_boundaries, "#546670", "dot"),
    used("Futility, as used", "futility_boundary", "line-ew", "#546670"),
    ...trial.arms.slice(1).map(arm),
  ];
  const end = Math.max(1, ...taken.map((look) => look.information_fraction));
  return chart(
    "Each look's statistic against the boundaries",
    traces.filter(({ y }) => y.some((value) => value != null)),
    {
      x: { title: "Share of the planned responses", range: [0, 1.05 * end], tickformat: ".0%" },
      y: { title: "z, positive for benefit", rangemode: "tozero" },
      height: 380,
      showlegend: true,
    },
  );
}

function lookTable(taken) {
  const cells = (look) =>
    look.comparisons.map((c, i) => [
      !i && [
        nowrap(look.final ? `${look.number} (final)` : look.number),
        h("small", { class: "nowrap" }, day(look.at)),
      ],
      !i && nowrap(`${count(look.responded)} (${percent(look.information_fraction)})`),
      c.arm,
      [number(c.estimate), h("small", { class: "nowrap" }, interval(c.repeated_interval))],
      z(c.statistic),
      z(c.efficacy_boundary),
      percent(c.conditional_power, 1),
      advice(look, c),
    ]);
  const headers = [
    "Look",
    "Responses",
    "Arm",
    ["Estimate", h("small", {}, "repeated interval")],
    "z",
    "Efficacy boundary",
    "Conditional power",
    "Advice",
  ];
  return table("Looks", headers, taken.flatMap(cells));
}

/** The answer that a committee looks for first. */
export function latestAdvice(taken) {
  const look = taken.at(-1);
  if (!look) return null;
  const said = {
    efficacy: "has crossed the efficacy boundary",
    futility: "is below the futility boundary, which does not bind",
  };
  const crossed = look.comparisons.filter((c) => c.recommendation !== "continue");
  const each = crossed.map((c) => `${c.arm} ${said[c.recommendation]}`);
  return note(
    "info",
    h("strong", {}, `At look ${look.number}, on ${day(look.at)}: `),
    `${each.join("; ") || "no boundary was crossed"}.`,
  );
}

export async function looksCard(trial, taken) {
  const { interim } = await outlook(trial, ...apart(trial, 1, 1));
  return card(
    "Looks against their boundaries",
    soft(
      `${looksInWords(trial.design.interim)}. A look's boundary follows the responses that it really had.`,
    ),
    againstBoundaries(trial, taken, interim),
    taken.length ? lookTable(taken) : soft("No look has been taken yet."),
  );
}

function take(trial, taken, reload) {
  const last = taken.at(-1);
  if (last?.final) return note("info", `Look ${last.number} was the final one.`);
  const sizes = [...trial.design.interim.looks, 1].map((share) =>
    Math.ceil(share * trial.planned_size - 1e-9),
  );
  // A look that came a little early still counts as that planned one.
  const next =
    sizes
      .slice(Math.min(taken.length, sizes.length - 1))
      .find((size) => size > (last?.responded ?? 0)) ?? sizes.at(-1);
  const request = {};
  const submit = async () => {
    const final = request.final || trial.responded >= trial.planned_size;
    const effect = `It ${final ? "spends all the alpha that is left" : "spends alpha"} and stays on the record. It only advises: the trial goes on until its manager closes it.`;
    if (
      !(await ask(
        `Take ${final ? "the final look" : `look ${taken.length + 1}`}?`,
        effect,
        "Take the look",
      ))
    )
      return;
    const look = await post(trialPath(trial, "/looks"), request);
    reload(
      look.number === last?.number
        ? `No response has come since look ${look.number}.`
        : `Look ${look.number} is recorded.`,
    );
  };
  return card(
    "The next look",
    stats([
      [
        "Responses in",
        count(trial.responded),
        `${percent(trial.responded / trial.planned_size)} of those planned`,
      ],
      [
        "Next look planned at",
        count(next),
        next > trial.responded ? `${count(next - trial.responded)} to go` : "it is due",
      ],
      [
        "Alpha spent",
        number(last?.alpha_spent ?? 0),
        `of ${trial.design.interim.alpha}, one-sided`,
      ],
    ]),
    form(checkbox("This is the final analysis", request, "final"), "Take a look", submit),
  );
}

export function looks(trial, reload) {
  if (!trial.design.interim)
    return card(
      null,
      empty(
        "The design has no interim looks. The confidence sequence under Monitoring is valid at any time.",
      ),
    );
  return later(async () => {
    const taken = await get(trialPath(trial, "/looks"));
    return [latestAdvice(taken), take(trial, taken, reload), await looksCard(trial, taken)];
  });
}
