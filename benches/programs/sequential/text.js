// The twin of text.at.
"use strict";

const DEFAULT_SIZE = 2500;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const NAMES = ["ambient", "actor", "future", "mirror", "isolate", "lease", "reference"];

/** @param {number} records */
function write(records) {
  let list = "";
  for (let i = 1; i <= records; i++) list += `${NAMES[i % 7]},${i * 37},${NAMES[i % 5]};`;
  return list;
}

/** @param {string} record */
function rewrite(record) {
  const [first, number, last] = record.split(",");
  return [last.toUpperCase(), String(Number(number) + 1), first].join(" ");
}

let report = "";
for (let round = 1; round <= size; round++) {
  const lines = write(200).split(";").slice(0, -1).map(rewrite);
  const page = lines.join("\n").replace(/[0-9]+/g, (digits) => `<${digits}>`);
  check(lines[199], "AMBIENT 7401 isolate");
  check(page.length, 4295);
  report += `${round}: ${lines[round % 200]}\n`;
}
console.log(`size ${size}: ${report.length}`);
