// Each role as the person who holds it would say it.

import { h } from "./dom.js";

export const ROLES = {
  edc: {
    name: "Site staff",
    account:
      "Randomizes participants and enters their responses. Sees arms only in an open-label trial.",
  },
  pharmacist: {
    name: "Pharmacist",
    account:
      "Sees one participant's arm at a time, to dispense. Each look is logged. Sees no responses.",
  },
  investigator: {
    name: "Investigator",
    account:
      "Can unblind one participant in an emergency, with a reason. Otherwise sees no arms or responses.",
  },
  admin: {
    name: "Manager",
    account:
      "Creates and amends trials, follows recruitment and invites people. Sees nobody's arm or response.",
    everySite: true,
  },
  statistician: {
    name: "Statistician",
    account:
      "Unblinded: sees every arm, response and result, takes looks and exports data. Each read is logged.",
    everySite: true,
  },
  metrics: {
    name: "Server monitoring",
    account:
      "For a program such as Prometheus. Reads request counts and times, and nothing of any trial.",
    everySite: true,
  },
};

export const roleNames = (roles) => roles.map((role) => ROLES[role].name).join(", ");
export const reach = ({ trial, site }) =>
  `${trial ? `in the trial ${trial}` : "in every trial"}, ${site ? `at ${site}` : "at every site"}`;
export const accounts = (roles) =>
  roles.map((role) => h("p", {}, h("strong", {}, `${ROLES[role].name}. `), ROLES[role].account));
