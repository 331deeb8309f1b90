// The twin of vibrations.at.
"use strict";

const DEFAULT_SIZE = 60;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const [MACHINES, SAMPLES, BANDS, CLUSTERS] = [120, 512, 16, 6];
let seed = 1;

function random() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

// Motion, by the Runge-Kutta method.

class State {
  /** @param {number} position @param {number} velocity */
  constructor(position, velocity) {
    this.position = position;
    this.velocity = velocity;
  }

  /** @param {State} other */
  plus(other) {
    return new State(this.position + other.position, this.velocity + other.velocity);
  }

  /** @param {number} factor */
  times(factor) {
    return new State(this.position * factor, this.velocity * factor);
  }
}

/** @param {State} state @param {number} step @param {(at: State) => State} slope */
function advance(state, step, slope) {
  const k1 = slope(state);
  const k2 = slope(state.plus(k1.times(step / 2)));
  const k3 = slope(state.plus(k2.times(step / 2)));
  const k4 = slope(state.plus(k3.times(step)));
  return state.plus(k1.plus(k2.times(2)).plus(k3.times(2)).plus(k4).times(step / 6));
}

/** @param {number} stiffness @param {number} damping */
function record(stiffness, damping) {
  /** @param {State} at */
  const slope = (at) => new State(at.velocity, -stiffness * at.position - damping * at.velocity);
  const signal = new Float64Array(SAMPLES);
  let state = new State(1, 0);
  for (let i = 0; i < SAMPLES; i++) {
    state = advance(state, 0.05, slope);
    signal[i] = state.position + 0.1 * (random() - 0.5);
  }
  return signal;
}

// Spectra.

const COSINES = Float64Array.from({ length: SAMPLES / 2 }, (_, i) => Math.cos((2 * Math.PI * i) / SAMPLES));
const SINES = Float64Array.from({ length: SAMPLES / 2 }, (_, i) => -Math.sin((2 * Math.PI * i) / SAMPLES));

const REVERSED = Int32Array.from({ length: SAMPLES }, (_, i) => {
  let reversed = 0;
  for (let bit = 1; bit < SAMPLES; bit *= 2, i >>= 1) reversed = 2 * reversed + (i & 1);
  return reversed;
});

/** @param {Float64Array} signal */
function magnitudes(signal) {
  const real = new Float64Array(SAMPLES);
  const imaginary = new Float64Array(SAMPLES);
  for (let i = 0; i < SAMPLES; i++) real[i] = signal[REVERSED[i]];
  for (let half = 1; half < SAMPLES; half *= 2) {
    const stride = SAMPLES / (2 * half);
    for (let start = 0; start < SAMPLES; start += 2 * half) {
      for (let k = 0; k < half; k++) {
        const low = start + k;
        const high = low + half;
        const cosine = COSINES[k * stride];
        const sine = SINES[k * stride];
        const x = real[high] * cosine - imaginary[high] * sine;
        const y = real[high] * sine + imaginary[high] * cosine;
        real[high] = real[low] - x;
        imaginary[high] = imaginary[low] - y;
        real[low] += x;
        imaginary[low] += y;
      }
    }
  }
  const spectrum = new Float64Array(SAMPLES / 2);
  for (let i = 0; i < spectrum.length; i++) spectrum[i] = Math.sqrt(real[i] * real[i] + imaginary[i] * imaginary[i]);
  return spectrum;
}

/** @param {Float64Array} spectrum @returns {Float64Array} */
function bandsOf(spectrum) {
  const bands = new Float64Array(BANDS);
  for (let i = 0; i < 4 * BANDS; i++) bands[i >> 2] += spectrum[i] / 100;
  return bands;
}

// Clusters.

/** @param {Float64Array} a @param {Float64Array} b */
function squaredDistance(a, b) {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

/** @param {Float64Array[]} centres @param {Float64Array} point */
function nearest(centres, point) {
  let best = 0;
  let least = squaredDistance(centres[0], point);
  for (let i = 1; i < centres.length; i++) {
    const distance = squaredDistance(centres[i], point);
    if (distance < least) {
      best = i;
      least = distance;
    }
  }
  return best;
}

/** @param {Float64Array[]} points */
function spread(points) {
  let centres = points.slice(0, CLUSTERS);
  for (let round = 0; round < 20; round++) {
    const sums = centres.map(() => new Float64Array(BANDS));
    const counts = centres.map(() => 0);
    for (const point of points) {
      const cluster = nearest(centres, point);
      counts[cluster]++;
      for (let i = 0; i < BANDS; i++) sums[cluster][i] += point[i];
    }
    centres = centres.map((centre, c) => (counts[c] === 0 ? centre : sums[c].map((sum) => sum / counts[c])));
  }
  return points.reduce((sum, point) => sum + squaredDistance(centres[nearest(centres, point)], point), 0);
}

// Least squares, by Gaussian elimination on the normal equations.

/** @param {Float64Array[]} points @param {number[]} targets */
function fit(points, targets) {
  const rows = Array.from({ length: BANDS }, (_, i) => {
    const row = new Float64Array(BANDS + 1);
    for (let n = 0; n < points.length; n++) {
      for (let j = 0; j < BANDS; j++) row[j] += points[n][i] * points[n][j];
      row[BANDS] += points[n][i] * targets[n];
    }
    row[i] += 0.1;
    return row;
  });
  for (let pivot = 0; pivot < BANDS; pivot++) {
    for (let i = 0; i < BANDS; i++) {
      if (i === pivot) continue;
      const factor = rows[i][pivot] / rows[pivot][pivot];
      for (let j = pivot; j <= BANDS; j++) rows[i][j] -= factor * rows[pivot][j];
    }
  }
  return rows.map((row, i) => row[BANDS] / row[i]);
}

let total = 0;
for (let inspection = 0; inspection < size; inspection++) {
  const stiffnesses = Array.from({ length: MACHINES }, () => 4 + 150 * random());
  const points = stiffnesses.map((stiffness) => bandsOf(magnitudes(record(stiffness, 0.05 + 0.2 * random()))));
  const weights = fit(points, stiffnesses);
  total += Math.round(10 * spread(points)) + Math.round(weights.reduce((sum, weight) => sum + Math.abs(weight), 0));
}
console.log(`size ${size}: ${total}`);
