// The twin of mandelbrot.at.
"use strict";

const DEFAULT_SIZE = 800;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const SIDE = 96;

/** @param {number} cr @param {number} ci */
function escapes(cr, ci) {
  let zr = 0;
  let zi = 0;
  let escaped = false;
  for (let steps = 0; steps < 50 && !escaped; steps++) {
    const nextZr = zr * zr - zi * zi + cr;
    zi = 2 * zr * zi + ci;
    zr = nextZr;
    escaped = zr * zr + zi * zi > 4;
  }
  return escaped;
}

function draw() {
  let sum = 0;
  for (let y = 0; y < SIDE; y++) {
    const ci = (2 * y) / SIDE - 1;
    let byte = 0;
    for (let x = 0; x < SIDE; x++) {
      byte = byte * 2 + (escapes((2 * x) / SIDE - 1.5, ci) ? 1 : 0);
      if (x % 8 === 7) {
        sum += byte;
        byte = 0;
      }
    }
  }
  return sum;
}

let total = 0;
for (let round = 0; round < size; round++) total += check(draw(), 175314);
console.log(`size ${size}: ${total}`);
