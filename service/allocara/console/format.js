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
export const interval = (ends) => (ends ? `${number(ends[0])} to ${number(ends[1])}` : NONE);
export const pValue = (p) => (p == null ? NONE : p < 0.001 ? "< 0.001" : p.toFixed(3));
export const time = (iso) => iso && `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const stratum = (factors) =>
  Object.entries(factors)
    .map(([name, level]) => `${name}: ${level}`)
    .join(", ") || "Everyone";
