// The twin of exits.at.
"use strict";

const DEFAULT_SIZE = 5000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

// An Error records a stack trace, as `raise:` does.
class Overdrawn extends Error {}

const grid = Array.from({ length: 10 }, (_, row) =>
  Array.from({ length: 10 }, (_, column) => row * 10 + column + 1));

/** @param {number} limit */
function firstAtLeast(limit) {
  for (const row of grid) {
    for (const cell of row) if (cell >= limit) return cell;
  }
  return 0;
}

let audits = 0;

/** @type {(amount: number, clerks: number) => number} */
function withdraw(amount, clerks) {
  if (clerks > 0) {
    try {
      return withdraw(amount, clerks - 1);
    } finally {
      audits++;
    }
  }
  if (amount > 90) throw new Overdrawn("not enough money");
  return amount;
}

function run() {
  let sum = 0;
  for (let amount = 1; amount <= 100; amount++) {
    try {
      sum += withdraw(firstAtLeast(amount), 3);
    } catch (error) {
      if (!(error instanceof Overdrawn)) throw error;
      sum -= 1;
    }
  }
  return sum;
}

let total = 0;
for (let round = 0; round < size; round++) total += check(run(), 4085);
console.log(`size ${size}: ${total}`);
check(audits, size * 300);
