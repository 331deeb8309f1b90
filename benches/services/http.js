// Loads a JSON endpoint with wrk, on iat and on Node.js in turns. Exits with 1 unless iat's medians
// are at least as many requests a second, and no higher a 99th percentile.
// Usage: node benches/services/http.js [--iat PATH] [--node PATH] [--connections 64] [--seconds 5] [--rounds 3]
"use strict";

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const { once } = require("node:events");
const path = require("node:path");
const { parseArgs } = require("node:util");
const { DEFAULT_IAT, PATIENCE } = require("./cluster.js");

/** @typedef {{rate: number, median: number, tail: number}} Figures The latencies are in milliseconds. */

/** @type {Record<string, number>} */
const MILLISECONDS = { us: 0.001, ms: 1, s: 1000 };

const { values: options } = parseArgs({
  options: {
    iat: { type: "string", default: DEFAULT_IAT },
    node: { type: "string", default: process.execPath },
    connections: { type: "string", default: "64" },
    seconds: { type: "string", default: "5" },
    rounds: { type: "string", default: "3" },
  },
});

/**
 * Starts a server, and checks what it answers.
 * @param {string} name
 * @param {string} program
 * @param {string[]} flags
 */
async function start(name, program, flags) {
  const child = spawn(program, flags, { stdio: ["ignore", "pipe", "inherit"] });
  process.on("exit", () => child.kill("SIGKILL"));
  const [printed] = await once(child.stdout, "data", { signal: AbortSignal.timeout(PATIENCE) });
  const url = `${/http:[\d/.:]+/.exec(printed)[0]}/json`;
  const reply = await globalThis.fetch(url);
  assert.deepEqual(await reply.json(), { message: "Hello, World!", path: "/json", number: 1 });
  return { name, url, rounds: /** @type {Figures[]} */ ([]) };
}

/**
 * @param {string} url
 * @param {string} seconds
 * @returns {Figures}
 */
function load(url, seconds) {
  const report = execFileSync("wrk", ["-t1", `-c${options.connections}`, `-d${seconds}s`, "--latency", url], { encoding: "utf8" });
  assert.doesNotMatch(report, /Socket errors|Non-2xx/);
  /** @param {number} percentile */
  const latency = (percentile) => {
    const [, amount, unit] = new RegExp(`^ +${percentile}% +([\\d.]+)(\\w+)`, "m").exec(report);
    return Number(amount) * MILLISECONDS[unit];
  };
  return { rate: Number(/Requests\/sec: +([\d.]+)/.exec(report)[1]), median: latency(50), tail: latency(99) };
}

/**
 * @param {Figures[]} rounds
 * @returns {Figures}
 */
function medians(rounds) {
  /** @param {keyof Figures} key */
  const of = (key) => rounds.map((round) => round[key]).sort((a, b) => a - b)[rounds.length >> 1];
  return { rate: of("rate"), median: of("median"), tail: of("tail") };
}

/**
 * @param {string} label
 * @param {Figures} figures
 */
function print(label, { rate, median, tail }) {
  console.log(`${label.padEnd(28)} ${rate.toFixed(0).padStart(7)} requests/s, 50% ${median.toFixed(2)} ms, 99% ${tail.toFixed(2)} ms`);
}

async function main() {
  const version = execFileSync(options.node, ["--version"], { encoding: "utf8" }).trim();
  const servers = [
    await start("iat", options.iat, ["-qp", "-a", "127.0.0.1", path.join(__dirname, "endpoint.at")]),
    await start(`Node.js ${version}`, options.node, [path.join(__dirname, "endpoint.js")]),
  ];
  for (const server of servers) load(server.url, "1");
  for (let round = 1; round <= Number(options.rounds); round += 1) {
    for (const server of servers) {
      server.rounds.push(load(server.url, options.seconds));
      print(`round ${round}, ${server.name}`, server.rounds.at(-1));
    }
  }
  for (const server of servers) print(`median, ${server.name}`, medians(server.rounds));
  const [own, rival] = servers.map((server) => medians(server.rounds));
  process.exit(own.rate >= rival.rate && own.tail <= rival.tail ? 0 : 1);
}

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
main();
