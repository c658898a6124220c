// Each stage's shares as one stacked bar, for a running trial and for a simulated one.

import { chart, label } from "./charts.js";

// Pale enough for the hatching, which tells the arms apart without colour.
const FILLS = ["#a9cfdc", "#e9bd8c", "#a8d5b9", "#cdb3de", "#e3aaa5"];
const HATCHES = ["", "/", ".", "\\", "x", "-", "|"];

/** @param {string[]} arms
 * @param {{ number: number, shares: Record<string, number | null> | null }[]} stages */
export function shareChart(arms, stages) {
  const x = stages.map(({ number }) => number);
  const traces = arms.map((arm, i) => ({
    type: "bar",
    name: label(arm),
    x,
    y: stages.map(({ shares }) => shares?.[arm] ?? null),
    marker: {
      color: FILLS[i % FILLS.length],
      line: { color: "#fff", width: 1 },
      pattern: { shape: HATCHES[i % HATCHES.length], fillmode: "overlay", solidity: 0.12 },
    },
  }));
  return chart("Each arm's share, stage by stage", traces, {
    x: { title: "Stage", dtick: Math.ceil(x.length / 12), range: [0.4, Math.max(...x) + 0.6] },
    y: { title: "Share", range: [0, 1], tickformat: ".0%", hoverformat: ".1%" },
    height: 280,
    barmode: "stack",
    hovermode: "x unified",
  });
}
