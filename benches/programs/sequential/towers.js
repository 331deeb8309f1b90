// The twin of towers.at.
"use strict";

const DEFAULT_SIZE = 5000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

class Disk {
  /** @param {number} width */
  constructor(width) {
    this.width = width;
    /** @type {Disk} */
    this.below = null;
  }
}

class Towers {
  /** @param {number} disks */
  constructor(disks) {
    /** @type {Disk[]} */
    this.piles = [null, null, null];
    this.moves = 0;
    for (let width = disks; width >= 1; width--) this.push(new Disk(width), 0);
  }

  /** @param {Disk} disk @param {number} pile */
  push(disk, pile) {
    const top = this.piles[pile];
    if (top !== null) check(disk.width < top.width, true);
    disk.below = top;
    this.piles[pile] = disk;
  }

  /** @param {number} pile */
  pop(pile) {
    const top = this.piles[pile];
    this.piles[pile] = top.below;
    top.below = null;
    return top;
  }

  /** @param {number} disks @param {number} from @param {number} to */
  move(disks, from, to) {
    if (disks === 1) {
      this.push(this.pop(from), to);
      this.moves++;
    } else {
      const spare = 3 - from - to;
      this.move(disks - 1, from, spare);
      this.move(1, from, to);
      this.move(disks - 1, spare, to);
    }
  }
}

function play() {
  const towers = new Towers(13);
  towers.move(13, 0, 1);
  return towers.moves;
}

let total = 0;
for (let round = 0; round < size; round++) total += check(play(), 8191);
console.log(`size ${size}: ${total}`);
