// A pilot's file, and which of its columns are what. The server reads it, and stores nothing.

import { post } from "../api.js";
import {
  actions,
  fill,
  h,
  loading,
  note,
  nowrap,
  problem,
  row,
  soft,
  table,
  warnings,
} from "../dom.js";
import { count, difference, number, percent } from "../format.js";
import { button, labelled, select, text } from "../forms.js";
import { at, mark, refusal, unmark } from "./faults.js";
import { ticks } from "./ticks.js";

// A file lasts until a reload. What was read of it is in the draft.
const files = new WeakMap();
// The option that answers each refusal.
const ASKS = {
  ambiguous_outcome: "event",
  not_binary: "event",
  repeated_id: "where",
  ambiguous_sheet: "sheet",
  unknown_sheet: "sheet",
  ambiguous_number: "decimal",
  bad_encoding: "encoding",
};
const READING = ["sheet", "decimal", "encoding", "missing", "recode"];

const same = (names) => names.map((name) => [name, name]);
const several = (typed) => typed?.split(";").map((part) => part.trim());

function query(given, withRoles) {
  const where = given.where.filter((w) => w.value != null).map((w) => `${w.column}=${w.value}`);
  const all = { ...given, where, missing: several(given.missing), recode: several(given.recode) };
  const pairs = Object.entries(all)
    .filter(([name]) => withRoles || READING.includes(name))
    .flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one]));
  return new URLSearchParams(pairs);
}

function choices({ given, columns = [] }, redraw) {
  const valuesOf = (name) =>
    columns.find((column) => column.name === name)?.values?.map(({ value }) => value) ?? [];
  const named = (fits) => columns.filter(fits).map(({ name }) => name);
  const spare = (fits) => named(fits).filter((name) => ![given.arm, given.outcome].includes(name));
  const pick = (label, owner, key, names, prompt, dependent = []) => {
    const changed = (name) => {
      for (const other of dependent) delete owner[other];
      if (key === "arm" || key === "outcome")
        for (const list of ["strata", "adjust_for"])
          given[list] = given[list].filter((n) => n !== name);
      redraw();
    };
    return select(label, owner, key, same(names), { prompt, changed });
  };
  const grouping = (column) => column.values && column.distinct > 1;
  const condition = (one, place) =>
    row(
      pick(`Column of condition ${place + 1}`, one, "column", named(grouping), "Choose…", [
        "value",
      ]),
      pick(`Value of condition ${place + 1}`, one, "value", valuesOf(one.column), "Any"),
    );
  const addCondition = () => (given.where.push({}), redraw());
  const roles = columns.length > 0 && [
    row(
      pick("Arm column", given, "arm", named(grouping), "Choose…", ["control", "treatment"]),
      pick("Control", given, "control", valuesOf(given.arm), "Choose…", ["treatment"]),
      pick(
        "Outcome column",
        given,
        "outcome",
        named(() => true),
        "Choose…",
        ["event", "outcome_type"],
      ),
    ),
    ticks(
      "Stratify by",
      given,
      "strata",
      spare((c) => grouping(c) && c.distinct <= 20),
    ),
    ticks(
      "Baselines to adjust for",
      given,
      "adjust_for",
      spare((c) => c.numeric && c.distinct > 1),
    ),
  ];
  const others = valuesOf(given.arm).filter((arm) => arm !== given.control);
  const kinds = [
    ["continuous", "A number"],
    ["binary", "Yes or no"],
  ];
  const options = [
    columns.length > 0 && [
      at(
        "event",
        h(
          "div",
          {},
          row(select("The outcome is", given, "outcome_type", kinds, { prompt: "As it looks" })),
          valuesOf(given.outcome).length <= 12 &&
            ticks("Values that count as the event", given, "event", valuesOf(given.outcome)),
        ),
      ),
      at(
        "where",
        h(
          "fieldset",
          {},
          h("legend", {}, "Rows to keep"),
          given.where.map(condition),
          actions(button("Add a condition", addCondition, "quiet")),
        ),
      ),
      row(
        pick("Id column", given, "id", ["none", ...named(() => true)], "By its name"),
        pick("Keep only the arm", given, "treatment", others, "Keep all"),
      ),
    ],
    row(
      at("sheet", text("Sheet", given, "sheet")),
      at(
        "decimal",
        select("Decimal mark", given, "decimal", same(["point", "comma"]), {
          prompt: "As it looks",
        }),
      ),
      at("encoding", text("Encoding", given, "encoding", { hint: "Such as cp1250." })),
    ),
    row(
      text("Codes for missing", given, "missing", { hint: "Such as -99; n/k" }),
      text("Recode", given, "recode", { hint: "COLUMN:OLD=NEW; …" }),
    ),
  ];
  return { roles, options };
}

function understanding({ name, read }) {
  const { understood, differences, notices, figures = [] } = read;
  const binary = understood.outcome_type === "binary";
  const event = understood.event.length ? ` The event is ${understood.event.join(" or ")}.` : "";
  const own = differences.map(
    ({ arm, true_effect }) => `${difference(true_effect, binary)} on ${arm}`,
  );
  return [
    note(
      "success",
      `${name}: ${count(understood.used)} of ${count(understood.rows)} rows are used.${event} `,
      `The pilot gives the spreads and shapes. Its own difference (${own.join(", ")}) is partly `,
      "chance, and is replaced by the one worth finding.",
    ),
    table(
      "What was read",
      ["", "Values", "Missing", "Mean", "SD", "Range"],
      figures.map((one) => [
        one.of === "outcome" ? `Outcome on ${one.name}` : one.name,
        count(one.known),
        count(one.missing),
        binary && one.of === "outcome" ? percent(one.mean, 1) : number(one.mean, 4),
        binary && one.of === "outcome" ? "–" : number(one.sd),
        one.known ? nowrap(`${number(one.min, 4)} to ${number(one.max, 4)}`) : "–",
      ]),
    ),
    warnings(notices),
  ];
}

async function readPilot(file, given) {
  const withRoles = [given.arm, given.control, given.outcome].every((role) => role != null);
  const {
    columns,
    plan,
    understood,
    warnings,
    read: figures,
  } = await post(`pilot?${query(given, withRoles)}`, file);
  if (!plan) return { columns };
  const { scenario, designs, n } = plan;
  const { comparisons } = await post("bound", { scenario, design: designs.equal, n });
  return {
    columns,
    read: { scenario, understood, differences: comparisons, figures, notices: warnings },
  };
}

/** `changed` is called when the outcome turns out to be of the other kind. */
export function pilotForm(pilot, changed) {
  const input = h("input", { type: "file" });
  const [outcome, roles, options] = [h("div"), h("div"), h("div")];
  const more = h("details", {}, h("summary", {}, "How to read the file"), options);
  const fields = h("div", { class: "own-faults" }, roles, more);
  const draw = () => {
    const place = [...fields.querySelectorAll("input, select, button")].indexOf(
      document.activeElement,
    );
    const parts = choices(pilot, draw);
    fill(roles, parts.roles);
    fill(options, parts.options);
    fields.querySelectorAll("input, select, button")[place]?.focus();
  };
  const announce = () => outcome.dispatchEvent(new Event("input", { bubbles: true }));
  let [latest, timer] = [0];
  const read = async (turn) => {
    const found = await readPilot(files.get(pilot), pilot.given).catch((error) => ({ error }));
    if (turn !== latest) return;
    const isNew = found.columns && JSON.stringify(found.columns) !== JSON.stringify(pilot.columns);
    Object.assign(pilot, { read: found.read, columns: found.columns ?? pilot.columns });
    if (isNew) draw();
    const field = ASKS[found.error?.code];
    if (field) mark(fields, refusal([{ field, message: found.error.message }]));
    if (field) fill(outcome, note("error", "The file leaves a question open. Answer it above."));
    else fill(outcome, found.error ? problem(found.error) : found.read && understanding(pilot));
    const isBinary = found.read ? found.read.understood.outcome_type === "binary" : pilot.isBinary;
    const isOtherKind = isBinary !== Boolean(pilot.isBinary);
    pilot.isBinary = isBinary;
    if (found.read && isOtherKind) changed();
    announce();
  };
  const readSoon = () => {
    const turn = ++latest;
    delete pilot.read;
    unmark(fields);
    fill(outcome, loading("Reading…"));
    clearTimeout(timer);
    timer = setTimeout(() => read(turn), 250);
  };
  // In the capture phase, since a redraw takes the changed field out of the page.
  fields.addEventListener("input", readSoon, true);
  input.addEventListener("change", () => {
    const [file] = input.files;
    if (!file) return;
    if (file.name !== pilot.name || !pilot.columns)
      Object.assign(pilot, {
        given: { strata: [], adjust_for: [], where: [] },
        columns: undefined,
      });
    pilot.name = file.name;
    files.set(pilot, file);
    fields.hidden = false;
    draw();
    readSoon();
    announce();
  });
  fields.hidden = !files.has(pilot);
  if (files.has(pilot)) draw();
  if (files.has(pilot) && !pilot.read) readSoon();
  if (pilot.read)
    fill(
      outcome,
      understanding(pilot),
      fields.hidden && soft("To read it another way, choose the file again."),
    );
  const hint =
    "A spreadsheet, or a text, Stata, SPSS or SAS file, with a row for each participant.";
  return h("div", { class: "pilot" }, labelled("Pilot's file", input, hint), fields, outcome);
}
