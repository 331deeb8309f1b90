// The twin of script.at.
"use strict";

const DEFAULT_SIZE = 5000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const LIMIT = 5000;
const composite = new Array(LIMIT + 1).fill(false);
let primes, multiple, longest, number, steps;
let total = 0;

for (let round = 0; round < size; round++) {
  for (let i = 1; i <= LIMIT; i++) composite[i] = false;
  primes = 0;
  for (let i = 2; i <= LIMIT; i++) {
    if (!composite[i]) {
      primes++;
      for (multiple = i + i; multiple <= LIMIT; multiple += i) composite[multiple] = true;
    }
  }

  longest = 0;
  for (let start = 1; start <= 300; start++) {
    number = start;
    for (steps = 0; number > 1; steps++) number = number % 2 === 0 ? number / 2 : 3 * number + 1;
    if (steps > longest) longest = steps;
  }

  total += check(primes, 669) + check(longest, 127);
}
console.log(`size ${size}: ${total}`);
