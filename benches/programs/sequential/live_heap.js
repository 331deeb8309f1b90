// The twin of live_heap.at.
"use strict";

const DEFAULT_SIZE = 1000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

/** @typedef {{ sum(): number, raised(amount: number): Tree }} Tree */

class Leaf {
  /** @param {number} value */
  constructor(value) { this.value = value; }

  sum() { return this.value; }

  /** @param {number} amount */
  raised(amount) { return new Leaf(this.value + amount); }
}

class Branch {
  /** @param {Tree} left @param {Tree} right */
  constructor(left, right) {
    this.left = left;
    this.right = right;
  }

  sum() { return this.left.sum() + this.right.sum(); }

  /** @param {number} amount */
  raised(amount) { return new Branch(this.left.raised(amount), this.right.raised(amount)); }
}

/** @type {(depth: number) => Tree} */
function grow(depth) {
  return depth === 0 ? new Leaf(1) : new Branch(grow(depth - 1), grow(depth - 1));
}

const forest = Array.from({ length: size }, () => grow(9));
for (let season = 1; season <= 3; season++) {
  for (let i = 0; i < size; i++) forest[i] = forest[i].raised(season);
}
const total = forest.reduce((sum, tree) => sum + tree.sum(), 0);
console.log(`size ${size}: ${check(total, size * 512 * 7)}`);
