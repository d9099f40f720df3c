// Numbers and times as people read them, by the same rules as the terminal's tables.

/** @param {number} value */
export const grouped = (value) => value.toLocaleString("en-US");

/** @param {string | null | undefined} field */
function isBytes(field) {
  const name = (field ?? "").toLowerCase();
  return /byte|octet/.test(name) && !/(^|[^a-z])(kilo|mega|giga|k|m|g)byte/.test(name);
}

/**
 * A weight or a measured value of `field`.
 * @param {number} value
 * @param {string | null | undefined} field
 */
export function amount(value, field) {
  const size = Math.abs(value);
  if (size >= 1e20 || (size > 0 && size < 0.001)) return value.toExponential(2);
  const plain = size >= 100 ? grouped(Math.round(value)) : String(Number(value.toPrecision(3)));
  if (!isBytes(field)) return plain;
  if (size < 1000) return `${plain} B`;
  const power = Math.floor(Math.log10(size) / 3);
  return `${(value / 1000 ** power).toFixed(1)} ${"kMGTPE"[power - 1]}B`;
}

/**
 * A weight of `report` in full. With `weight_decimals`, it is counted in fractions.
 * @param {number} value
 * @param {Units} report
 */
export function exactWeight(value, { weight_decimals: places }) {
  return places ? (value / 10 ** places).toFixed(places) : grouped(value);
}

/**
 * A weight of `report`, shortened if it is bytes.
 * @param {number} value
 * @param {Units} report
 */
export function shortWeight(value, report) {
  return report.weight_decimals ? exactWeight(value, report) : amount(value, report.weight);
}

/**
 * A weight that says what it is an amount of.
 * @param {number} value
 * @param {Units} report
 */
export function weight(value, report) {
  if (isBytes(report.weight) && !report.weight_decimals) return amount(value, report.weight);
  return `${exactWeight(value, report)} ${report.weight ?? (value === 1 ? "record" : "records")}`;
}

/** @param {number} share */
export function percent(share) {
  const value = share * 100;
  if (value > 0 && value < 0.001) return "<0.001%";
  return `${value.toFixed(value === 0 || value >= 1 ? 1 : value >= 0.1 ? 2 : 3)}%`;
}

/** @param {number} share */
export const exactPercent = (share) => `${Number((share * 100).toFixed(10))}%`;

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** @param {string} time In RFC 3339 and UTC, as all of the API's times are. */
export const day = (time) => time.split("T")[0];
/** @param {string} time */
export const clock = (time) => time.split("T")[1].slice(0, 8);

/**
 * The time that a report, or a point of the history, is about.
 * @param {Summary} report
 */
export function span({ window, emitted_at }) {
  if (!window) return `Whole stream, as of ${day(emitted_at)} ${clock(emitted_at)} UTC`;
  const endDay = day(window.end) === day(window.start) ? "" : `${day(window.end)} `;
  return `${day(window.start)} ${clock(window.start)} to ${endDay}${clock(window.end)} UTC`;
}
