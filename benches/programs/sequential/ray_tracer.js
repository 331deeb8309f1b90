// The twin of ray_tracer.at.
"use strict";

const DEFAULT_SIZE = 60;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

class Vec {
  /** @param {number} x @param {number} y @param {number} z */
  constructor(x, y, z) {
    this.x = x;
    this.y = y;
    this.z = z;
  }

  /** @param {Vec} other */
  plus(other) { return new Vec(this.x + other.x, this.y + other.y, this.z + other.z); }
  /** @param {Vec} other */
  minus(other) { return new Vec(this.x - other.x, this.y - other.y, this.z - other.z); }
  /** @param {number} factor */
  times(factor) { return new Vec(this.x * factor, this.y * factor, this.z * factor); }
  /** @param {Vec} other */
  dot(other) { return this.x * other.x + this.y * other.y + this.z * other.z; }
  unit() { return this.times(1 / Math.sqrt(this.dot(this))); }
}

class Shape {
  shine = 0.5;

  /** @this {Sphere | Ground} @param {Vec} point @param {Vec} light */
  brightness(point, light) {
    const facing = this.normal(point).dot(light);
    return facing > 0 ? facing : 0;
  }
}

class Sphere extends Shape {
  /** @param {Vec} centre @param {number} radius */
  constructor(centre, radius) {
    super();
    this.centre = centre;
    this.radius = radius;
  }

  /** @param {Vec} point */
  normal(point) { return point.minus(this.centre).unit(); }

  /** @param {Vec} origin @param {Vec} direction */
  distance(origin, direction) {
    const offset = this.centre.minus(origin);
    const along = offset.dot(direction);
    const square = this.radius * this.radius - offset.dot(offset) + along * along;
    return square > 0 ? along - Math.sqrt(square) : -1;
  }
}

class Ground extends Shape {
  up = new Vec(0, 1, 0);
  shine = 0.25;

  normal() { return this.up; }

  /** @param {Vec} origin @param {Vec} direction */
  distance(origin, direction) { return direction.y < 0 ? -origin.y / direction.y : -1; }
}

const scene = [new Ground(), ...Array.from({ length: 7 }, (_, i) =>
  new Sphere(new Vec(i * 1.5 - 4.5, 1 + (i % 2), 6 + (i % 3)), 0.9))];
const LIGHT = new Vec(-1, 2, -1).unit();

/** @param {Vec} origin @param {Vec} direction @returns {[Sphere | Ground, number]} */
function nearest(origin, direction) {
  let best = null;
  let shortest = 1000000;
  for (const shape of scene) {
    const distance = shape.distance(origin, direction);
    if (distance > 0.001 && distance < shortest) {
      best = shape;
      shortest = distance;
    }
  }
  return [best, shortest];
}

/** @param {Vec} origin @param {Vec} direction @param {number} depth @returns {number} */
function trace(origin, direction, depth) {
  const [shape, distance] = nearest(origin, direction);
  if (shape === null || depth === 0) return 0.1;
  const point = origin.plus(direction.times(distance));
  const normal = shape.normal(point);
  const lit = nearest(point, LIGHT)[0] === null ? shape.brightness(point, LIGHT) : 0;
  const reflected = direction.minus(normal.times(2 * direction.dot(normal)));
  return lit + shape.shine * trace(point, reflected, depth - 1);
}

let total = 0;
for (let picture = 1; picture <= size; picture++) {
  const eye = new Vec((picture % 10) / 10, 1.5, 0);
  for (let row = 1; row <= 160; row++) {
    for (let column = 1; column <= 160; column++) {
      const direction = new Vec(column / 160 - 0.5, 0.5 - row / 160, 0.7).unit();
      total += Math.floor(trace(eye, direction, 4) * 100);
    }
  }
}
console.log(`size ${size}: ${total}`);
