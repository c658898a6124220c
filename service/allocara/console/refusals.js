// The service words its refusals for programs. These are the ones that people at a site meet.

const ASK = "Ask the trial's manager for a new invitation.";
const LOOK =
  "Their first result stands: find them under Participants, where you can also correct a mistake.";
const WORDING = {
  token_revoked: `Your access was withdrawn. ${ASK}`,
  token_expired: `Your access has ended. ${ASK}`,
  invalid_invitation: `This invitation has been used, or is not known. If you did not use it, say so. ${ASK}`,
  forbidden: "Your role does not include this.",
  other_site: "You can randomize at your own site only.",
  site_differs: "This id belongs to a participant at another site. Check the id.",
  factors_differ: `This participant was already randomized, with other answers. ${LOOK}`,
  covariates_differ: `This participant was already randomized, with other measurements. ${LOOK}`,
};

export const plainly = ({ code, detail }) =>
  Object.hasOwn(WORDING, code) ? WORDING[code] : detail;
