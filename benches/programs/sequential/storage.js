// The twin of storage.at.
"use strict";

const DEFAULT_SIZE = 4000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

class Random {
  seed = 74755;

  next() {
    this.seed = (this.seed * 1309 + 13849) % 65536;
    return this.seed;
  }
}

class Builder {
  count = 0;
  random = new Random();

  /** @param {number} depth @returns {unknown[]} */
  build(depth) {
    this.count++;
    if (depth === 1) return new Array((this.random.next() % 10) + 1);
    const children = new Array(4);
    for (let i = 0; i < 4; i++) children[i] = this.build(depth - 1);
    return children;
  }
}

function run() {
  const builder = new Builder();
  check(builder.build(7).length, 4);
  return builder.count;
}

let total = 0;
for (let round = 0; round < size; round++) total += check(run(), 5461);
console.log(`size ${size}: ${total}`);
