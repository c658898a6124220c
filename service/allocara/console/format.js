// Numbers, times and strata as people read them.

const NONE = "–";

export function number(value, digits = 3) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  const tiny = size > 0 && size < 1e-4;
  const text = tiny
    ? value.toExponential(digits - 1)
    : size >= 10 ** digits
      ? value.toFixed(0)
      : value.toPrecision(digits);
  return value === 0 ? "0" : text.replace(/^-/, "−");
}

export const count = (value) => (value == null ? NONE : value.toLocaleString("en"));
export const percent = (value, decimals = 0) =>
  value == null
    ? NONE
    : `${(100 * value).toFixed(decimals)}%`.replace(/^-(?=[0.]+%)/, "").replace("-", "−");
/** In planning, rates are typed as percentages, so their differences are shown in points. */
export const difference = (value, ofRates) =>
  ofRates ? `${number(100 * value)} points` : number(value, 4);
export const interval = (ends) => (ends ? `${number(ends[0])} to ${number(ends[1])}` : NONE);
export const pValue = (p) => (p == null ? NONE : p < 0.001 ? "< 0.001" : p.toFixed(3));
export const counted = (value, one, many = `${one}s`) =>
  `${count(value)} ${value === 1 ? one : many}`;
export const range = ({ min, max }) =>
  min != null && max != null
    ? `from ${min} to ${max}`
    : min != null
      ? `at least ${min}`
      : max != null
        ? `at most ${max}`
        : "";

// In the reader's own time zone. The month is a word, so that no country misreads it.
const DAY = { day: "numeric", month: "short", year: "numeric" };
const CLOCK = { hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
export const day = (iso) => iso && new Date(iso).toLocaleDateString("en-GB", DAY);
export const time = (iso) => iso && new Date(iso).toLocaleString("en-GB", { ...DAY, ...CLOCK });
export const daysSince = (iso) =>
  Math.max(0, Math.floor((Date.now() - new Date(iso)) / 86_400_000));

export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const stratum = (factors) =>
  Object.entries(factors)
    .map(([name, level]) => `${name}: ${level}`)
    .join(", ") || "Everyone";
