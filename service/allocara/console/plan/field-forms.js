// Fields that the API takes in more than one form. Nothing here touches the page.

/** @typedef {{ type?: string, $ref?: string, const?: string }} Form */

/** Which choice of forms this is, if it needs one. A word beside a number is simply typed.
 * @param {Form[]} anyOf */
export function choiceIn([first, second, third]) {
  if (first.type === "number" && second?.type === "array") return "numbers";
  if (first.type !== "array") return null;
  if (second?.$ref) return third?.const ? "schedule" : "object";
  return second?.type === "object" ? "byArm" : null;
}

/** A schedule's forms: each one's name, and what it starts as. @type {[string, unknown][]} */
export const SCHEDULES = [
  ["At counts that I list", undefined],
  ["At regular counts", {}],
  ["At each interim look", "looks"],
  ["Only by hand", []],
];

/** Its place in `SCHEDULES`. @param {unknown} value */
export function scheduleOf(value) {
  if (Array.isArray(value)) return value.length ? 0 : 3;
  return value == null ? 0 : typeof value === "object" ? 1 : 2;
}
