import { may, runJob, save, session } from "../api.js";
import { actions, card, fill, h, loading, problem, row, soft } from "../dom.js";
import { button, form, numeric, select, task } from "../forms.js";
import { createForm } from "./create.js";
import { BETTER, designsForm } from "./designs-form.js";
import { requestOf, toDraft } from "./draft.js";
import { planProblem } from "./errors.js";
import { exactResults, priceOfEthics } from "./exact.js";
import { PRESETS } from "./presets.js";
import { scenarioForm } from "./scenario-form.js";
import { simulationResults } from "./simulation.js";

// A draft lasts while its author looks at other pages, and ends when they sign out.
const drafts = new WeakMap();

/** A region that shows the newest result of `work`. The old one stays until then, so nothing jumps. */
function live(work) {
  const region = h("div", {}, loading());
  let latest = 0;
  const update = async () => {
    const turn = ++latest;
    const content = await work().catch(planProblem);
    if (turn === latest) fill(region, content);
  };
  return [region, update];
}

function starters(start, draft) {
  const outcome = h("div");
  const file = h("input", {
    type: "file",
    accept: ".json",
    hidden: true,
    "aria-label": "A plan as JSON",
  });
  file.addEventListener("change", async () => {
    try {
      start(JSON.parse(await file.files[0].text()));
    } catch {
      fill(
        outcome,
        problem(
          new Error(
            "The console opens plans in JSON only. `allocara scenario` makes one from pilot data, and `allocara simulate --json` from YAML.",
          ),
        ),
      );
    }
  });
  const download = () => save(new Blob([JSON.stringify(requestOf(draft), null, 2)]), "plan.json");
  const presets = Object.entries(PRESETS).map(([name, request]) =>
    button(name, () => start(request)),
  );
  return [
    actions(
      presets,
      button("Open a file", () => file.click(), "quiet"),
      task("Save as a file", outcome, download, "quiet"),
    ),
    file,
    outcome,
  ];
}

function workspace(draft, start) {
  const [ethics, typed] = [{}, {}];
  const [exact, updateExact] = live(() => exactResults(draft));
  const [price, updatePrice] = live(() => priceOfEthics(draft, ethics.better ?? "lower"));
  const [creation, simulated] = [h("div"), h("div")];
  const inputs = h(
    "div",
    {},
    card(
      "1. Scenario",
      soft("What you expect of each stratum and arm. Start from:"),
      starters(start, draft),
      scenarioForm(draft),
    ),
    card(
      "2. Designs",
      soft("The ways of randomizing to compare. DBCD, CADBCD and ERADE adapt to the responses."),
      designsForm(draft),
    ),
  );
  const update = () => {
    updateExact().then(updatePrice);
    fill(creation, createForm(draft, typed));
  };
  let timer;
  let edits = 0;
  inputs.addEventListener("input", () => {
    edits += 1;
    if (!simulated.querySelector("progress")) fill(simulated); // it was of another plan
    clearTimeout(timer);
    timer = setTimeout(update, 250);
  });
  update();
  const simulate = async (region) => {
    const before = edits;
    const result = await runJob("simulate", requestOf(draft), region);
    if (edits !== before) throw new Error("The plan changed while this ran. Simulate it again.");
    return simulationResults(result);
  };
  const settings = row(
    numeric("Trials for each design", draft, "replicates"),
    numeric("Seed (optional)", draft, "seed"),
  );
  return [
    inputs,
    card(
      "3. The bound and the targets",
      soft("Exact for a large trial. They follow your changes at once."),
      exact,
    ),
    card(
      "4. The price of ethics",
      soft(
        "A limit on the mean outcome sends more participants to the better arm, and costs precision.",
      ),
      row(select("Better outcomes are", ethics, "better", BETTER, { changed: updatePrice })),
      price,
    ),
    card(
      "5. Simulate",
      soft("What happens at this size, with burn-in, delays and chance."),
      form(settings, "Simulate", (region) => simulate(region).catch(planProblem), {
        outcome: simulated,
      }),
    ),
    may("manage_trials") &&
      !session.me.trial &&
      card("6. Create the trial", soft("Its design cannot change afterwards."), creation),
  ];
}

export function plan() {
  const region = h("div");
  const show = (draft) => {
    fill(
      region,
      workspace(draft, (request) => show(toDraft(request))),
    );
    drafts.set(session.me, draft);
  };
  show(drafts.get(session.me) ?? toDraft(Object.values(PRESETS)[0]));
  return [
    h("h1", {}, "Plan a trial"),
    soft("Describe the population, compare designs, and create the trial from the one you choose."),
    region,
  ];
}
