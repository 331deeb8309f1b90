// The twin of nbody.at.
"use strict";

const DEFAULT_SIZE = 4000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const SOLAR_MASS = 4 * Math.PI * Math.PI;
const DAYS_PER_YEAR = 365.24;

class Body {
  /** @param {number[]} position @param {number[]} velocity @param {number} solarMasses */
  constructor([x, y, z], velocity, solarMasses) {
    const [vx, vy, vz] = velocity.map((perDay) => perDay * DAYS_PER_YEAR);
    this.x = x;
    this.y = y;
    this.z = z;
    this.vx = vx;
    this.vy = vy;
    this.vz = vz;
    this.mass = solarMasses * SOLAR_MASS;
  }

  /** @param {number} dx @param {number} dy @param {number} dz @param {number} factor */
  accelerate(dx, dy, dz, factor) {
    this.vx += dx * factor;
    this.vy += dy * factor;
    this.vz += dz * factor;
  }

  /** @param {number} dt */
  move(dt) {
    this.x += dt * this.vx;
    this.y += dt * this.vy;
    this.z += dt * this.vz;
  }

  kineticEnergy() {
    return 0.5 * this.mass * (this.vx * this.vx + this.vy * this.vy + this.vz * this.vz);
  }
}

const sun = new Body([0, 0, 0], [0, 0, 0], 1);
const bodies = [
  sun,
  new Body([4.841431442464721, -1.1603200440274284, -0.10362204447112311],
    [0.001660076642744037, 0.007699011184197404, -0.0000690460016972063], 0.0009547919384243266),
  new Body([8.34336671824458, 4.124798564124305, -0.4035234171143214],
    [-0.002767425107268624, 0.004998528012349172, 0.00002304172975737639], 0.0002858859806661308),
  new Body([12.894369562139131, -15.111151401698631, -0.22330757889265573],
    [0.002964601375647612, 0.0023784717395948095, -0.00002965895685402376], 0.00004366244043351563),
  new Body([15.379697114850917, -25.919314609987964, 0.17925877295037118],
    [0.0026806777249038932, 0.001628241700382423, -0.00009515922545197159], 0.00005151389020466115),
];

/** @param {(a: Body, b: Body) => void} action */
function eachPair(action) {
  for (let i = 0; i < bodies.length; i++) {
    for (let j = i + 1; j < bodies.length; j++) action(bodies[i], bodies[j]);
  }
}

/** @param {number} dt */
function advance(dt) {
  eachPair((a, b) => {
    const dx = a.x - b.x;
    const dy = a.y - b.y;
    const dz = a.z - b.z;
    const squared = dx * dx + dy * dy + dz * dz;
    const magnitude = dt / (squared * Math.sqrt(squared));
    a.accelerate(dx, dy, dz, -b.mass * magnitude);
    b.accelerate(dx, dy, dz, a.mass * magnitude);
  });
  for (const body of bodies) body.move(dt);
}

function energy() {
  let sum = bodies.reduce((kinetic, body) => kinetic + body.kineticEnergy(), 0);
  eachPair((a, b) => {
    const [dx, dy, dz] = [a.x - b.x, a.y - b.y, a.z - b.z];
    sum -= (a.mass * b.mass) / Math.sqrt(dx * dx + dy * dy + dz * dz);
  });
  return Math.floor(Math.abs(sum) * 1e7);
}

for (const body of bodies) sun.accelerate(body.vx, body.vy, body.vz, -body.mass / SOLAR_MASS);
check(energy(), 1690751);
for (let step = 0; step < size * 1000; step++) advance(0.01);
check(Math.abs(energy() - 1690751) < 5000, true);
console.log(`size ${size}: ${energy()}`);
