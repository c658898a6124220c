// A file is checked by a dry run, and stored only after its preview has been seen.

import { post, trialPath } from "../api.js";
import { actions, fill, h, note, row, soft, table, warnings } from "../dom.js";
import { stratum } from "../format.js";
import { form, labelled, select, task, text } from "../forms.js";

function summary(report) {
  const counts = [
    [report.imported, "imported"],
    [report.recorded, "with a new response"],
    [report.corrected, "corrected"],
    [report.unchanged, "unchanged"],
    [report.missing, "without a value"],
  ];
  return `${report.rows} rows: ${counts
    .filter(([n]) => n)
    .map((part) => part.join(" "))
    .join(", ")}.`;
}

function preview(report) {
  const headers = {
    row: "Row",
    participant_id: "Participant",
    factors: "Factors",
    arm: "Arm",
    value: "Value",
    result: "Effect",
  };
  const keys = Object.keys(headers).filter((key) => key in (report.preview[0] ?? {}));
  const cells = (item) =>
    keys.map((key) => (key === "factors" ? stratum(item[key]) : (item[key] ?? "–")));
  return [
    table(
      "Preview",
      keys.map((key) => headers[key]),
      report.preview.map(cells),
    ),
    report.rows > report.preview.length &&
      soft(`These are the first ${report.preview.length} rows.`),
  ];
}

export function upload(trial, route) {
  const options = {};
  const outcome = h("div");
  const input = h("input", { type: "file", required: true, accept: ".csv,.tsv,.txt,.xlsx" });
  const fields = [
    labelled("File", input, "CSV, TSV or xlsx."),
    text("Reason for this file (optional)", options, "reason", {
      hint: route === "responses" && "Needed if it changes responses.",
    }),
    h(
      "details",
      {},
      h("summary", {}, "How to read the file"),
      row(
        select(
          "Decimal mark",
          options,
          "decimal",
          [
            ["point", "Point"],
            ["comma", "Comma"],
          ],
          { prompt: "Detect" },
        ),
        text("Code for missing", options, "missing"),
        text("Sheet", options, "sheet"),
        text("Encoding", options, "encoding"),
      ),
    ),
  ];
  const check = async () => {
    const file = new Blob([await input.files[0].arrayBuffer()]); // what is stored is what was seen
    const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
    const path = trialPath(trial, `/${route}?${query}`);
    const report = await post(`${path}&dry_run=true`, file);
    const failure = h("div");
    const store = async () =>
      void fill(outcome, note("success", `Stored. ${summary(await post(path, file))}`));
    return [
      note("info", `Nothing is stored yet. ${summary(report)}`),
      warnings(report.warnings),
      preview(report),
      actions(task("Store these rows", failure, store, "primary")),
      failure,
    ];
  };
  const region = form(fields, "Check the file", check, { outcome });
  region.addEventListener("input", () => fill(outcome)); // a preview is of one file and its options
  return region;
}
