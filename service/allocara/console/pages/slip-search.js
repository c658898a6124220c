// Finds the slip that an investigator means. Where it could be another's, they are asked.

/** @typedef {import("allocara-api").components["schemas"]} Schemas */
/** @typedef {Pick<Schemas["Participant"], "participant_id" | "code">} Slip */
/**
 * @typedef {object} Service
 * @property {(request: Schemas["UnblindingRequest"]) => Promise<Schemas["Unblinding"]>} unblind
 * @property {(code: string) => Promise<Schemas["ParticipantPage"]>} withCode
 */

/**
 * The answer; or the slips to choose from, and nobody has been unblinded.
 * @param {Service} service
 * @param {{ typed: string, id?: string, reason: string }} request With an id, `typed` is a code.
 * @returns {Promise<{ told: Schemas["Unblinding"] } | { choices: Slip[] }>}
 */
export async function reveal(service, { typed, id, reason }) {
  const who = id ? { participant_id: id, code: typed } : { participant_id: typed };
  try {
    return { told: await service.unblind({ ...who, reason }) };
  } catch (error) {
    const { code, errors } = /** @type {{ code?: string, errors: Slip[] }} */ (error);
    if (code === "ambiguous_code") return { choices: errors };
    if (code !== "unknown_participant") throw error;
  }
  // The service takes its own codes in an id's place, but an imported one may be a mistyped id.
  const { items } = await service.withCode(typed);
  if (items.length) return { choices: items };
  throw new Error(`Nobody that you can see has the id or code “${typed}”. Check the slip.`);
}
