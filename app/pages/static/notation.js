// Values as people type them, and as they are shown again.

import { plural } from "./dom.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

export const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

function fromJson(text) {
  try {
    return JSON.parse(text, (_, value) => (Math.abs(value) === Infinity ? String(value) : value));
  } catch {
    return undefined;
  }
}

/** What is no number stays text, so that the service can say what is wrong with it. */
export function scalar(text) {
  const word = text.trim().replace("−", "-");
  if (NUMBER.test(word) && Number.isFinite(Number(word))) return Number(word);
  return word === "NA" || word === "null" ? null : text.trim();
}

/** A count may have its thousands marked, as it is in the page's own hints. */
export const count = (text) =>
  scalar(/^\s*\d{1,3}(,\d{3})+\s*$/.test(text) ? text.replaceAll(",", "") : text);

/** One kind of separator to a line, so that `1,5 2,5` is refused and not read as four numbers. */
function cells(line) {
  const separator = [/\t/, /;/, /,/].find((each) => each.test(line)) ?? /\s+/;
  return line.trim().split(separator).map(scalar);
}

/** JSON; or a number, a list, R's `c(…)`, a column, or a matrix with a row to each line. */
export function parseValues(text) {
  const whole = fromJson(text);
  if (whole !== undefined || !text.trim()) return whole;
  if (/^\s*[[{]/.test(text)) return text;
  const listed = text
    .trim()
    .replace(/^c\((.*)\)$/s, "$1")
    .replace(/,\s*$/, "")
    .replace(/,\s*\n/g, ",");
  const rows = listed
    .split("\n")
    .filter((line) => line.trim())
    .map(cells);
  if (rows.length === 1) return rows[0].length === 1 ? rows[0][0] : rows[0];
  return rows.every((row) => row.length === 1) ? rows.flat() : rows;
}

/** The plain form if that reads back the same, and otherwise JSON. */
export function formatValues(value) {
  if (value == null) return "";
  const line = (row) =>
    [row]
      .flat()
      .map((each) => each ?? "NA")
      .join(", ");
  const plain = Array.isArray(value?.[0]) ? value.map(line).join("\n") : line(value);
  return JSON.stringify(parseValues(plain)) === JSON.stringify(value) ? plain : JSON.stringify(value);
}

/** `a, b[1,2]` is two names. */
export const parseNames = (text) => text.match(/(?:[^\s,[]|\[[^\]]*\]?)+/g) ?? [];

/** Says how typed values were understood. */
export function describeValues(value) {
  if (value === undefined || isObject(value)) return "";
  if (!Array.isArray(value)) return typeof value === "string" ? "Text, not numbers" : "One value";
  const all = value.flat(Infinity);
  const shape = [];
  for (let part = value; Array.isArray(part); part = part[0]) shape.push(part.length);
  const [missing, texts] = [(each) => each === null, (each) => typeof each === "string"].map(
    (test) => all.filter(test).length,
  );
  const isRagged = shape.reduce((product, size) => product * size) !== all.length;
  const size = shape.length === 1 ? plural(all.length, "value") : `${shape.join(" × ")} values`;
  return [
    isRagged ? "Rows of unequal length" : size,
    missing && `${missing} missing`,
    texts && `${texts} of them text`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** JSON with lists of numbers on one line. */
export function laidOut(value, indent = "") {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const inner = `${indent}  `;
  const isList = Array.isArray(value);
  const parts = Object.entries(value).map(
    ([name, each]) => (isList ? "" : `${JSON.stringify(name)}: `) + laidOut(each, inner),
  );
  const [open, close] = isList ? "[]" : "{}";
  const fitsOneLine = isList ? !isObject(value[0]) : indent && parts.join().length < 70;
  if (fitsOneLine) return open + parts.join(", ") + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}
