// The twin of recursion.at.
"use strict";

const DEFAULT_SIZE = 1000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

/** @type {(n: number) => number} */
function fibonacci(n) {
  return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
}

/** @type {(x: number, y: number, z: number) => number} */
function takeuchi(x, y, z) {
  return y < x ? takeuchi(takeuchi(x - 1, y, z), takeuchi(y - 1, z, x), takeuchi(z - 1, x, y)) : z;
}

/** @type {(m: number, n: number) => number} */
function ackermann(m, n) {
  return m === 0 ? n + 1 : ackermann(m - 1, n === 0 ? 1 : ackermann(m, n - 1));
}

function run() {
  return check(fibonacci(22), 17711) + check(takeuchi(18, 12, 6), 7) + check(ackermann(3, 4), 125);
}

let total = 0;
for (let round = 0; round < size; round++) total += run();
console.log(`size ${size}: ${total}`);
