// The twin of queens.at.
"use strict";

const DEFAULT_SIZE = 8000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

class Board {
  freeRows = new Array(8).fill(true);
  freeRising = new Array(16).fill(true);
  freeFalling = new Array(16).fill(true);
  columns = new Array(8).fill(0);

  /** @param {number} row @param {number} column */
  isFree(row, column) {
    return this.freeRows[row] && this.freeRising[column + row]
      && this.freeFalling[column - row + 7];
  }

  /** @param {number} row @param {number} column @param {boolean} free */
  setFree(row, column, free) {
    this.freeRows[row] = free;
    this.freeRising[column + row] = free;
    this.freeFalling[column - row + 7] = free;
  }

  /** @param {number} column @returns {boolean} */
  place(column) {
    for (let row = 0; row < 8; row++) {
      if (this.isFree(row, column)) {
        this.columns[row] = column;
        this.setFree(row, column, false);
        if (column === 7 || this.place(column + 1)) return true;
        this.setFree(row, column, true);
      }
    }
    return false;
  }
}

function solve() {
  const board = new Board();
  check(board.place(0), true);
  check(board.columns.reduce((digits, column) => digits * 10 + column + 1, 0), 17582463);
}

function run() {
  for (let attempt = 0; attempt < 10; attempt++) solve();
  return 10;
}

let total = 0;
for (let round = 0; round < size; round++) total += run();
console.log(`size ${size}: ${total}`);
