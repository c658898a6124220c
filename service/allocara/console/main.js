// The frame around every page, and which page an address shows.

import { get, may, session } from "./api.js";
import { card, empty, fill, h, later, soft } from "./dom.js";
import { button } from "./forms.js";
import { administer } from "./pages/administer.js";
import { monitor } from "./pages/monitor.js";
import { participant } from "./pages/participant.js";
import { randomize } from "./pages/randomize.js";
import { responses } from "./pages/responses.js";
import { signIn } from "./pages/sign-in.js";
import { tokens } from "./pages/tokens.js";
import { badges, trials } from "./pages/trials.js";
import { newTrial } from "./new-trial/page.js";
import { plan } from "./plan/page.js";

// Each page's address, name and view, and the permissions of which it needs one.
const PAGES = [
  ["trials", "Trials", trials, ["read_trials"]],
  ["plan", "Plan", plan, ["simulate"]],
  ["new-trial", "New trial", newTrial, ["manage_trials"]],
  ["tokens", "Tokens", tokens, ["manage_tokens"]],
];
const TRIAL_PAGES = [
  ["monitor", "Monitor", monitor, ["read_trials"]],
  ["randomize", "Randomize", randomize, ["assign"]],
  ["responses", "Responses", responses, ["respond"]],
  ["participant", "Participant", participant, ["read_participants", "void"]],
  ["administer", "Administer", administer, ["manage_trials", "read_results"]],
];

const top = document.getElementById("top");
const main = document.getElementById("page");
const allowed = (pages) => pages.filter(([, , , needs]) => needs.some(may));
const nothing = () =>
  card(
    null,
    empty(
      may("read_trials")
        ? "There is no such page, or this token's roles do not include it."
        : "This token is for /metrics alone.",
    ),
  );

function links(label, pages, base, current) {
  const link = ([id, name]) =>
    h("a", { href: `${base}/${id}`, "aria-current": id === current && "page" }, name);
  return h("nav", { "aria-label": label }, allowed(pages).map(link));
}

function frame(current) {
  const me = session.me;
  const brand = h(
    "span",
    { class: "brand" },
    h("img", { src: "console/icon.svg", alt: "" }),
    "Allocara",
  );
  const name = me && h("span", { class: "soft" }, me.name, me.site && ` at ${me.site}`);
  const who =
    me &&
    h(
      "div",
      { class: "who" },
      name,
      button("Sign out", () => signOut(), "quiet"),
    );
  fill(top, h("div", {}, brand, me && links("Main", PAGES, "#", current), who));
}

function signOut(error) {
  session.token = null;
  frame();
  fill(main, signIn(show, error));
}

async function trialPage(id, tab = "monitor") {
  const trial = await get(`trials/${id}`);
  const view = allowed(TRIAL_PAGES).find(([name]) => name === tab)?.[2] ?? nothing;
  return [
    h("h1", {}, trial.title ?? trial.id),
    soft(badges(trial), " ", trial.id),
    links("Trial", TRIAL_PAGES, `#/trials/${id}`, tab),
    view(trial, show),
  ];
}

async function page() {
  try {
    session.me ??= await get("me");
  } catch (error) {
    if (error.status !== 401) throw error;
    return signOut(error);
  }
  const [, section = "trials", id, tab] = location.hash.split("/");
  frame(section);
  const [, name, view = nothing] = allowed(PAGES).find(([known]) => known === section) ?? [];
  document.title = name ? `${name} · Allocara` : "Allocara";
  return section === "trials" && id ? trialPage(id, tab) : view();
}

function show() {
  // Browsers never send what follows # to a server, so this link keeps the token out of logs.
  if (location.hash.startsWith("#token=")) {
    session.token = location.hash.slice("#token=".length);
    history.replaceState(null, "", "#/trials");
  }
  if (!session.token) return signOut();
  if (!session.me) frame();
  later(page, main);
  main.focus({ preventScroll: true });
}

addEventListener("hashchange", show);
addEventListener("signed-out", (event) => signOut(event.detail));
show();
