// The twin of spelling.at.
"use strict";

const DEFAULT_SIZE = 20;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const LETTERS = [..."etaoinshrdlu"];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

const word = () => Array.from({ length: random(8) + 4 }, () => LETTERS[random(12)]).join("");

/** @param {string} from @param {string} to */
function editDistance(from, to) {
  const target = [...to];
  const last = [...from].reduce((above, letter) => {
    let left = above[0] + 1;
    return [left, ...target.map((other, j) => {
      left = Math.min(left + 1, above[j + 1] + 1, above[j] + (letter === other ? 0 : 1));
      return left;
    })];
  }, [0, ...target.map((_, j) => j + 1)]);
  return last[last.length - 1];
}

const dictionary = Array.from({ length: 2000 }, word);

let total = 0;
for (let round = 0; round < size * 10; round++) {
  const query = word();
  total += Math.min(...dictionary.map((each) => editDistance(query, each)));
}
console.log(`size ${size}: ${total}`);
