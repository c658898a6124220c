// Several values in one field, between commas. One that holds a comma stands in quotation marks.

/** @param {string} typed */
export const splitList = (typed) =>
  [...typed.matchAll(/\s*(?:["“]((?:[^"”]|"")*)["”]\s*(?=,|$)|([^,]+))/g)]
    .map(([, quoted, plain]) => (plain ?? quoted.replaceAll('""', '"')).trim())
    .filter(Boolean);

/** @param {unknown[]} values */
export const joinList = (values) =>
  values
    .map(String)
    .map((one) => (/,|^["“]/.test(one) ? `"${one.replaceAll('"', '""')}"` : one))
    .join(", ");

/** Lines of at most so many letters, broken between words where there are any.
 * @param {string} text @param {number} width */
export const wrapped = (text, width) =>
  (text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S{1,${width}}`, "gu")) ?? []).map(
    (line) => line.trim(),
  );
