// The twin of shortest_paths.at.
"use strict";

const DEFAULT_SIZE = 40;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const TOWNS = 10000;
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @typedef {{ town: number, length: number }} Road */

/** @param {(a: Road, b: Road) => boolean} before */
function makeHeap(before) {
  /** @type {Road[]} */
  const items = [];

  /** @param {number} i @param {number} j */
  function swap(i, j) {
    const item = items[i];
    items[i] = items[j];
    items[j] = item;
  }

  /** @param {number} i */
  function rise(i) {
    const parent = (i - 1) >> 1;
    if (i > 0 && before(items[i], items[parent])) {
      swap(i, parent);
      rise(parent);
    }
  }

  /** @param {number} i */
  function sink(i) {
    let least = i;
    for (const child of [2 * i + 1, 2 * i + 2]) {
      if (child < items.length && before(items[child], items[least])) least = child;
    }
    if (least !== i) {
      swap(i, least);
      sink(least);
    }
  }

  return {
    isEmpty: () => items.length === 0,
    /** @param {Road} item */
    add(item) {
      rise(items.push(item) - 1);
    },
    take() {
      swap(0, items.length - 1);
      const first = items.pop();
      sink(0);
      return first;
    },
  };
}

const roads = Array.from({ length: TOWNS }, () =>
  Array.from({ length: 5 }, () => ({ town: random(TOWNS), length: random(100) + 1 })));

/** @param {number} start */
function distancesFrom(start) {
  /** @type {number[]} */
  const distances = new Array(TOWNS).fill(null);
  const frontier = makeHeap((a, b) => a.length < b.length);
  frontier.add({ town: start, length: 0 });
  while (!frontier.isEmpty()) {
    const path = frontier.take();
    if (distances[path.town] !== null) continue;
    distances[path.town] = path.length;
    for (const next of roads[path.town]) {
      if (distances[next.town] === null) {
        frontier.add({ town: next.town, length: path.length + next.length });
      }
    }
  }
  return distances.filter((distance) => distance !== null);
}

let total = 0;
for (let round = 1; round <= size; round++) {
  total = distancesFrom(round % TOWNS).reduce((sum, distance) => sum + distance, total);
}
console.log(`size ${size}: ${total}`);
