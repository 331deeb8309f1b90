// The twin of word_count.at.
"use strict";

const DEFAULT_SIZE = 60;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const SYLLABLES = ["ka", "lo", "mi", "ren", "tu", "sha", "vo", "ne", "pil", "dor", "an"];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

function word() {
  let text = "";
  for (let left = random(4) + 1; left > 0; left--) text += SYLLABLES[random(11)];
  return text;
}

/** @param {string[]} words */
function ranking(words) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const each of words) counts.set(each, (counts.get(each) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1] || (a[0] < b[0] ? -1 : 1));
}

let total = 0;
for (let round = 0; round < size; round++) {
  const ranked = ranking(Array.from({ length: 20000 }, word));
  const [middle, count] = ranked[999];
  total += ranked.length + ranked[0][1] + middle.length * count;
}
console.log(`size ${size}: ${total}`);
