// The twin of revisions.at.
"use strict";

const DEFAULT_SIZE = 8;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const [PATHS, COMMITS, EDITS_IN_A_COMMIT, PACK_LINES] = [3000, 300, 30, 2000];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

// A persistent AVL tree. The empty one is null.

/** @param {Tree} tree @returns {number} */
function heightOf(tree) {
  return tree === null ? 0 : tree.height;
}

class Tree {
  /** @param {Tree} left @param {number} key @param {number[]} value @param {Tree} right */
  constructor(left, key, value, right) {
    this.left = left;
    this.key = key;
    this.value = value;
    this.right = right;
    this.height = Math.max(heightOf(left), heightOf(right)) + 1;
  }
}

/** @param {Tree} tree */
function rotateRight({ left: pivot, key, value, right }) {
  return new Tree(pivot.left, pivot.key, pivot.value, new Tree(pivot.right, key, value, right));
}

/** @param {Tree} tree */
function rotateLeft({ left, key, value, right: pivot }) {
  return new Tree(new Tree(left, key, value, pivot.left), pivot.key, pivot.value, pivot.right);
}

/** @param {Tree} left @param {number} key @param {number[]} value @param {Tree} right */
function balanced(left, key, value, right) {
  const lean = heightOf(left) - heightOf(right);
  if (lean > 1) {
    if (heightOf(left.left) < heightOf(left.right)) left = rotateLeft(left);
    return rotateRight(new Tree(left, key, value, right));
  }
  if (lean < -1) {
    if (heightOf(right.right) < heightOf(right.left)) right = rotateRight(right);
    return rotateLeft(new Tree(left, key, value, right));
  }
  return new Tree(left, key, value, right);
}

/** @param {Tree} tree @param {number} key @param {number[]} value @returns {Tree} */
function insert(tree, key, value) {
  if (tree === null) return new Tree(null, key, value, null);
  if (key < tree.key) return balanced(insert(tree.left, key, value), tree.key, tree.value, tree.right);
  if (key > tree.key) return balanced(tree.left, tree.key, tree.value, insert(tree.right, key, value));
  return new Tree(tree.left, key, value, tree.right);
}

/** @param {Tree} tree @param {number} key */
function lookUp(tree, key) {
  while (tree !== null && tree.key !== key) tree = key < tree.key ? tree.left : tree.right;
  return tree === null ? [] : tree.value;
}

/** @param {Tree} tree @param {(key: number, value: number[]) => void} visit */
function walk(tree, visit) {
  if (tree === null) return;
  walk(tree.left, visit);
  visit(tree.key, tree.value);
  walk(tree.right, visit);
}

// Comparing files.

/** @param {number[]} former @param {number[]} latter */
function commonLines(former, latter) {
  /** @type {number[][]} */
  const lengths = [];
  for (let i = 0; i <= former.length; i++) lengths.push(new Array(latter.length + 1).fill(0));
  for (let i = 0; i < former.length; i++) {
    for (let j = 0; j < latter.length; j++) {
      lengths[i + 1][j + 1] =
        former[i] === latter[j] ? lengths[i][j] + 1 : Math.max(lengths[i][j + 1], lengths[i + 1][j]);
    }
  }
  return lengths[former.length][latter.length];
}

/** @param {number[]} former @param {number[]} latter */
function editDistance(former, latter) {
  let above = new Array(latter.length + 1).fill(0).map((_, j) => j);
  let row = new Array(latter.length + 1).fill(0);
  for (let i = 0; i < former.length; i++) {
    row[0] = i + 1;
    for (let j = 0; j < latter.length; j++) {
      const replaced = above[j] + (former[i] === latter[j] ? 0 : 1);
      row[j + 1] = Math.min(replaced, Math.min(above[j + 1], row[j]) + 1);
    }
    [above, row] = [row, above];
  }
  return above[latter.length];
}

/** @param {number[][]} candidates @param {number} capacity */
function bestPack(candidates, capacity) {
  const best = new Int32Array(capacity + 1);
  for (const [lines, worth] of candidates) {
    for (let room = capacity; room >= lines; room--) best[room] = Math.max(best[room], best[room - lines] + worth);
  }
  return best[capacity];
}

// A history.

/** @param {number} count */
function randomLines(count) {
  const lines = [];
  for (let i = 0; i < count; i++) lines.push(random(40));
  return lines;
}

/** @param {number[]} file */
function edited(file) {
  if (file.length === 0) return randomLines(10 + random(30));
  const cut = random(file.length);
  return file.slice(0, cut).concat(randomLines(random(4) + 1), file.slice(cut + 1));
}

function history() {
  const commits = [];
  /** @type {Tree} */
  let tree = null;
  for (let commit = 0; commit < COMMITS; commit++) {
    for (let edit = 0; edit < EDITS_IN_A_COMMIT; edit++) {
      const path = random(PATHS);
      tree = insert(tree, path, edited(lookUp(tree, path)));
    }
    commits.push(tree);
  }
  return commits;
}

/** @param {Tree} older @param {Tree} newer */
function review(older, newer) {
  /** @type {number[][]} */
  const candidates = [];
  let kept = 0;
  walk(newer, (path, file) => {
    const before = lookUp(older, path);
    if (before === file) return;
    kept += commonLines(before, file);
    candidates.push([file.length, editDistance(before, file)]);
  });
  return kept + bestPack(candidates, PACK_LINES);
}

let total = 0;
for (let round = 0; round < size; round++) {
  const commits = history();
  for (let i = 29; i < COMMITS; i += 30) total += review(commits[i - 5], commits[i]);
}
console.log(`size ${size}: ${total}`);
