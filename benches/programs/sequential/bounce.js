// The twin of bounce.at.
"use strict";

const DEFAULT_SIZE = 25000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const LIMIT = 500;

class Random {
  seed = 74755;

  next() {
    this.seed = (this.seed * 1309 + 13849) % 65536;
    return this.seed;
  }
}

class Ball {
  /** @param {Random} random */
  constructor(random) {
    this.x = random.next() % LIMIT;
    this.y = random.next() % LIMIT;
    this.dx = (random.next() % 300) - 150;
    this.dy = (random.next() % 300) - 150;
  }

  bounce() {
    let bounced = false;
    this.x += this.dx;
    this.y += this.dy;
    if (this.x > LIMIT) { this.x = LIMIT; this.dx = 0 - Math.abs(this.dx); bounced = true; }
    if (this.x < 0) { this.x = 0; this.dx = Math.abs(this.dx); bounced = true; }
    if (this.y > LIMIT) { this.y = LIMIT; this.dy = 0 - Math.abs(this.dy); bounced = true; }
    if (this.y < 0) { this.y = 0; this.dy = Math.abs(this.dy); bounced = true; }
    return bounced;
  }
}

function simulate() {
  const random = new Random();
  const balls = [];
  for (let i = 0; i < 100; i++) balls.push(new Ball(random));
  let bounces = 0;
  for (let step = 0; step < 50; step++) {
    for (const ball of balls) if (ball.bounce()) bounces++;
  }
  return bounces;
}

let total = 0;
for (let round = 0; round < size; round++) total += check(simulate(), 1331);
console.log(`size ${size}: ${total}`);
