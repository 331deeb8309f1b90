// The twin of access_logs.at. It takes a line apart with groups, which AmbientTalk's patterns lack.
"use strict";

const DEFAULT_SIZE = 35;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const LINES_IN_A_FILE = 2000;
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @template T @param {T[]} choices */
function pick(choices) {
  return choices[random(choices.length)];
}

// Writing logs.

const METHODS = ["GET", "GET", "GET", "POST", "PUT", "DELETE"];
const STATUSES = [200, 200, 200, 200, 201, 304, 404, 500, 503];
const USERS = ["ada", "alan.turing", "grace_h", "edsger", "barbara.l"];
const AGENTS = [
  "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
  "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5) AppleWebKit/605.1.15 Mobile/15E148 Safari/604.1",
  "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/126.0.0.0 Safari/537.36",
  "Mozilla/5.0 (compatible; ExampleBot/2.1)",
  "curl/8.5.0",
];
const TARGETS = [
  () => `/api/users/${random(5000)}`,
  () => `/api/users/${random(5000)}/orders/${random(90000)}`,
  () => `/search?q=item${random(300)}&page=${random(9)}&sort=price`,
  () => `/static/${pick(["app.js", "site.css", "logo.png", "fonts/text.woff2"])}`,
  () => `/subscribe?email=${pick(USERS)}@example.org&list=news`,
];

/** @param {number} number */
function twoDigits(number) {
  return String(number).padStart(2, "0");
}

function writeLine() {
  const address = `10.0.${random(8)}.${random(250)}`;
  const time = `${twoDigits(random(24))}:${twoDigits(random(60))}:${twoDigits(random(60))}`;
  const method = pick(METHODS);
  const target = pick(TARGETS)();
  const status = pick(STATUSES);
  const bytes = random(20000);
  if (random(50) === 0) return `${address} connection reset by peer`;
  return `${address} - - [14/Mar/2025:${time} +0000] "${method} ${target} HTTP/1.1" ${status} ${bytes} "${pick(AGENTS)}"`;
}

// Reading them.

const WELL_FORMED = /^(\d{1,3}(?:\.\d{1,3}){3}) - - \[([^\]]+)\] "([A-Z]+) (\S+) HTTP\/1\.[01]" (\d{3}) (\d+) "([^"]*)"$/;
const CLIENT_KINDS = [
  { name: "robot", pattern: /bot|crawler|spider/i },
  { name: "phone", pattern: /(iPhone|Android).*Mobile/ },
  { name: "browser", pattern: /^Mozilla\/.*(Firefox|Chrome)\/\d+/ },
  { name: "tool", pattern: /^/ },
];

class Tally {
  /** @type {Map<string, number>} */
  counts = new Map();

  /** @param {string} key */
  add(key, amount = 1) {
    this.counts.set(key, (this.counts.get(key) ?? 0) + amount);
  }

  digest() {
    let sum = 0;
    for (const [key, count] of this.counts) sum += key.length * count;
    return sum;
  }
}

const [routes, clients, parameters, failuresByHour] = [new Tally(), new Tally(), new Tally(), new Tally()];
const visitors = new Set();
let malformed = 0;
let published = 0;

/** @param {string} path */
function routeOf(path) {
  return /\.(js|css|png|woff2?)$/.test(path) ? "asset" : path.replace(/\/\d+/g, "/:id");
}

/** @param {string} agent */
function kindOf(agent) {
  return CLIENT_KINDS.find(({ pattern }) => pattern.test(agent)).name;
}

/** @param {string[]} groups */
function record([, address, time, method, target, status, bytes, agent]) {
  const [path, query = ""] = target.split("?");
  visitors.add(address);
  routes.add(`${method} ${routeOf(path)}`, Number(bytes));
  clients.add(kindOf(agent));
  for (const pair of query.match(/[a-z]+=[^&]*/g) ?? []) parameters.add(pair.split("=")[0]);
  if (Number(status) >= 500) failuresByHour.add(time.split(":")[1]);
}

/** @param {string} log */
function anonymized(log) {
  return log
    .replace(/[\w.]+@[\w.]+\.[a-z]{2,}/g, (address) => `hidden@${address.split("@")[1]}`)
    .replace(/\b10\.\d+\.\d+\.\d+\b/g, "10.x.x.x");
}

for (let file = 0; file < size; file++) {
  const log = Array.from({ length: LINES_IN_A_FILE }, writeLine).join("\n");
  for (const line of log.split("\n")) {
    const groups = WELL_FORMED.exec(line);
    if (groups === null) malformed++;
    else record(groups);
  }
  published += anonymized(log).length;
}
const tallied = [routes, clients, parameters, failuresByHour].reduce((sum, tally) => sum + tally.digest(), 0);
console.log(`size ${size}: ${tallied} ${visitors.size} ${malformed} ${published}`);
