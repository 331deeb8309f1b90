// The twin of pipelines.at.
"use strict";

const DEFAULT_SIZE = 5000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

/** @typedef {(x: number) => number} Stage */

/** @type {(f: Stage, g: Stage) => Stage} */
const compose = (f, g) => (x) => g(f(x));
/** @type {(factor: number) => Stage} */
const times = (factor) => (x) => x * factor;
/** @type {(term: number) => Stage} */
const plus = (term) => (x) => x + term;

class Stream {
  /** @param {(next: (x: number) => void) => void} feed */
  constructor(feed) { this.feed = feed; }

  /** @param {Stage} transform */
  map(transform) { return new Stream((next) => this.feed((x) => next(transform(x)))); }

  /** @param {(x: number) => boolean} test */
  filter(test) { return new Stream((next) => this.feed((x) => { if (test(x)) next(x); })); }

  /** @param {(result: number, x: number) => number} combine @param {number} start */
  reduce(combine, start) {
    let result = start;
    this.feed((x) => { result = combine(result, x); });
    return result;
  }
}

/** @param {number[]} numbers */
function overTables(numbers) {
  return numbers
    .map((x) => x * 3 + 1)
    .filter((x) => x % 2 === 0)
    .map((x) => x % 100)
    .reduce((sum, x) => sum + x, 0);
}

/** @param {number[]} numbers */
function overStream(numbers) {
  return new Stream((next) => numbers.forEach(next))
    .map((x) => x * 3 + 1)
    .filter((x) => x % 2 === 0)
    .map((x) => x % 100)
    .reduce((sum, x) => sum + x, 0);
}

/** @param {number[]} numbers */
function composed(numbers) {
  /** @type {Stage[]} */
  const stages = [times(3), plus(1), (x) => (x % 2 === 0 ? x % 100 : 0)];
  const pipeline = stages.reduce(compose, (x) => x);
  return numbers.reduce((sum, x) => sum + pipeline(x), 0);
}

const numbers = Array.from({ length: 1000 }, (_, i) => i + 1);

function run() {
  return check(overTables(numbers) + overStream(numbers) + composed(numbers), 3 * 24500);
}

let total = 0;
for (let round = 0; round < size; round++) total += run();
console.log(`size ${size}: ${total}`);
