// The twin of race_results.at.
"use strict";

const DEFAULT_SIZE = 8;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const [RUNNERS, CLUBS, MODULUS] = [10000, 300, 1000000007];
const SYLLABLES = ["van", "de", "ber", "mans", "jo", "sen", "li", "mar", "tin", "ko", "wal", "ski"];
const GIVEN_NAMES = ["Anna", "Bram", "Chloe", "Daan", "Elif", "Femke", "Gus", "Hana", "Ivo", "Jade"];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @param {string[]} choices */
function pick(choices) {
  return choices[random(choices.length)];
}

class Runner {
  /** @param {number} bib */
  constructor(bib) {
    this.bib = bib;
    this.surname = Array.from({ length: random(3) + 2 }, () => pick(SYLLABLES)).join("");
    this.givenName = pick(GIVEN_NAMES);
    this.club = `club ${random(CLUBS)}`;
    this.ageGroup = 20 + 5 * random(10);
    this.start = random(1800);
    this.seconds = 2000 + random(3000);
  }

  get pace() {
    return this.seconds / 10.55;
  }
}

// Orders.

/** @typedef {(a: any, b: any) => number} Comparison */

/** @type {Comparison} */
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
/** @type {(key: (value: any) => number | string) => Comparison} */
const by = (key) => (a, b) => compare(key(a), key(b));
/** @type {(comparison: Comparison) => Comparison} */
const descending = (comparison) => (a, b) => comparison(b, a);
/** @type {(major: Comparison, minor: Comparison) => Comparison} */
const firstThen = (major, minor) => (a, b) => major(a, b) || minor(a, b);

const byTime = by((runner) => runner.seconds);
const byName = firstThen(by((runner) => runner.surname), by((runner) => runner.givenName));
const byAgeGroup = firstThen(descending(by((runner) => runner.ageGroup)), byTime);

// Lists.

/** @param {Runner[]} runners */
function digest(runners) {
  return runners.reduce((sum, runner) => (sum * 31 + runner.bib) % MODULUS, 0);
}

/** @param {Runner[]} runners */
function percentiles(runners) {
  const paces = runners.map((runner) => runner.pace).sort((a, b) => a - b);
  return [10, 50, 90, 99].reduce((sum, percent) =>
    sum + Math.floor(paces[Math.trunc((paces.length * percent) / 100) - 1]), 0);
}

/** @param {Runner[]} ranking */
function teamTable(ranking) {
  /** @type {Map<string, number[]>} */
  const places = new Map();
  ranking.forEach(({ club }, index) => {
    let all = places.get(club);
    if (all === undefined) places.set(club, (all = []));
    all.push(index + 1);
  });
  const teams = [];
  for (const [club, all] of places) {
    if (all.length >= 5) teams.push({ club, score: all.slice(0, 5).reduce((sum, place) => sum + place) });
  }
  return teams.sort(firstThen(by((team) => team.score), by((team) => team.club)));
}

/** @param {Runner[]} runners */
function mostOnTheCourse(runners) {
  const events = [];
  for (const { start, seconds } of runners) events.push([start, 1], [start + seconds, -1]);
  events.sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  let running = 0;
  let most = 0;
  for (const event of events) {
    running += event[1];
    most = Math.max(most, running);
  }
  return most;
}

/** @param {Runner[]} runners */
function countSurnames(runners) {
  const surnames = runners.map((runner) => runner.surname).sort();
  return surnames.filter((surname, i) => i === 0 || surname !== surnames[i - 1]).length;
}

/** @param {Runner[]} ranking */
function hearAppeals(ranking) {
  for (let sitting = 0; sitting < 3; sitting++) {
    for (let appeal = 0; appeal < 20; appeal++) ranking[random(ranking.length)].seconds += 60;
    ranking.sort((a, b) => a.seconds - b.seconds);
  }
}

function race() {
  const runners = Array.from({ length: RUNNERS }, (_, i) => new Runner(i + 1));
  const ranking = [...runners].sort(byTime);
  hearAppeals(ranking);
  const lists = digest(ranking) + digest([...runners].sort(byName)) + digest([...runners].sort(byAgeGroup));
  return lists + percentiles(runners) + teamTable(ranking)[0].score + mostOnTheCourse(runners) + countSurnames(runners);
}

let total = 0;
for (let round = 0; round < size; round++) total += race();
console.log(`size ${size}: ${total}`);
