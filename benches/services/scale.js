// Runs up to 200 VMs, each on a host of its own, and measures what an idle one costs at each size. In the
// largest network it then times a discovery and a death, and splits the network under numbered messages.
// Usage: node benches/services/scale.js [--iat PATH] [--sizes 6,60,200] [--seconds 20] [--by-name] [--everyone]
//
// With --by-name there is no multicast, and each VM is given one name that has all the addresses.
// With --everyone each VM also discovers, and keeps a reference to, every other.
"use strict";

const { spawn } = require("node:child_process");
const { randomBytes } = require("node:crypto");
const path = require("node:path");
const readline = require("node:readline");
const { parseArgs } = require("node:util");
const { DEFAULT_IAT, residentMemory, sleep, until } = require("./cluster.js");
const hosts = require("./hosts.js");

/** The limits that it checks, in milliseconds and as a ratio to the smallest network. */
const [DISCOVERY_LIMIT, DEATH_LIMIT, IDLE_RATIO_LIMIT] = [5000, 10_000, 2];
/** Long enough for most links to close, and for news to go stale. */
const SETTLING_TIME = 20_000;
const SPLIT_TIME = 20_000;
const START_PAUSE = 50;
const [NAME, PORT] = ["crowd.test", "4000"];

const { values: options } = parseArgs({
  options: {
    iat: { type: "string", default: DEFAULT_IAT },
    sizes: { type: "string", default: "6,60,200" },
    seconds: { type: "string", default: "20" },
    "by-name": { type: "boolean", default: false },
    everyone: { type: "boolean", default: false },
  },
});
const sizes = options.sizes.split(",").map(Number);
const key = `ambienttalk-key-1:${randomBytes(32).toString("hex")}`;

/** @type {Vm[]} */
let vms = [];
/** @type {string[]} */
const faults = [];

class Vm {
  /**
   * When it last reported each event.
   * @type {Map<string, number>}
   */
  reports = new Map();
  received = 0;

  /** @param {number} host Partners differ in the last bit, so a split parts them. */
  constructor(host) {
    const flags = options["by-name"] ? ["--port", PORT, "--peer", `${NAME}:${PORT}`] : [];
    const command = [options.iat, "-q", ...flags, path.join(__dirname, "scale.at"), `${host}`, `${host ^ 1}`];
    const env = { ...process.env, AT_NETWORK_KEY: key };
    this.child = spawn("ip", ["netns", "exec", hosts.namespaceOf(host), ...command], { env });
    this.exited = new Promise((resolve) => this.child.on("exit", resolve));
    readline.createInterface({ input: this.child.stderr }).on("line", (line) => faults.push(`VM ${host}: ${line}`));
    readline.createInterface({ input: this.child.stdout }).on("line", (line) => {
      const [marker, event, count] = line.split(" ");
      if (marker !== "=") return;
      if (event === "fault:") faults.push(`VM ${host}: ${line}`);
      if (event === "complete") this.received = Number(count);
      this.reports.set(event, performance.now());
    });
  }

  /** @param {string} code */
  enter(code) {
    this.child.stdin.write(`${code}\n`);
  }
}

/**
 * Does `action`, waits until each of `watchers` has reported `event`, and prints how long that took.
 * @param {string} title
 * @param {Vm[]} watchers
 * @param {string} event
 * @param {() => unknown} action
 */
async function time(title, watchers, event, action, limit = Infinity) {
  const start = performance.now();
  await action();
  const silent = () => watchers.filter((vm) => !(vm.reports.get(event) > start));
  await until(title, () => silent().length === 0).catch(() => {
    throw new Error(`${silent().length} VMs never reported ${event}`);
  });
  const delays = watchers.map((vm) => vm.reports.get(event) - start).sort((a, b) => a - b);
  const [median, longest] = [delays[delays.length >> 1], delays.at(-1)];
  console.log(`${title}: ${delays.length} VMs, median ${median.toFixed(0)} ms, longest ${longest.toFixed(0)} ms`);
  if (longest > limit) faults.push(`${title} took over ${limit} ms`);
}

async function stopAll() {
  for (const vm of vms) vm.child.kill("SIGKILL");
  await Promise.all(vms.map((vm) => vm.exited));
  vms = [];
}

/** @param {number} size */
async function startAll(size) {
  for (let host = 0; host < size; host++) {
    const vm = new Vm(host);
    vms.push(vm);
    await until("a VM to start", () => vm.reports.has("online"));
    await sleep(START_PAUSE);
  }
  await until("partners to meet", () => vms.every((vm) => vm.reports.has("partnered")));
  if (!options.everyone) return;
  await time("all meet all", vms, "met", async () => {
    for (const vm of vms) {
      vm.enter(`meetEveryone(${size - 1})`);
      await sleep(size);
    }
  });
}

/** The mean cost of a VM for each second. */
async function idleCost() {
  await sleep(SETTLING_TIME);
  const usages = () => vms.map((vm) => hosts.usageOf(vm.child.pid));
  const before = usages();
  await sleep(1000 * Number(options.seconds));
  const after = usages();
  /** @param {"milliseconds" | "bytes"} what */
  const mean = (what) => {
    const total = after.reduce((sum, usage, host) => sum + usage[what] - before[host][what], 0);
    return total / vms.length / Number(options.seconds);
  };
  const megabytes = vms.reduce((sum, vm) => sum + residentMemory(vm.child), 0) / vms.length;
  return { milliseconds: mean("milliseconds"), bytes: mean("bytes"), megabytes };
}

async function compareIdleCosts() {
  let smallest;
  for (const size of sizes) {
    await stopAll();
    await startAll(size);
    const cost = await idleCost();
    smallest ??= cost;
    const [cpu, traffic] = [cost.milliseconds / smallest.milliseconds, cost.bytes / smallest.bytes];
    console.log(
      `idle among ${size}: ${cost.milliseconds.toFixed(2)} ms/s (${cpu.toFixed(2)}x), ` +
        `${cost.bytes.toFixed(0)} bytes/s (${traffic.toFixed(2)}x), ${cost.megabytes.toFixed(1)} MB`,
    );
    if (Math.max(cpu, traffic) > IDLE_RATIO_LIMIT) faults.push(`an idle VM among ${size} costs too much`);
  }
}

async function splitAndHeal() {
  if (vms.some((vm) => vm.reports.has("parted"))) faults.push("partners were parted before the split");
  for (const vm of vms) vm.enter("startSending()");
  await sleep(2000);
  await time("a split is reported", vms, "parted", () => hosts.joinHalves(false));
  await sleep(SPLIT_TIME);
  await time("its end is reported", vms, "rejoined", () => hosts.joinHalves(true));
  await sleep(2000);
  await time("all messages have arrived", vms, "complete", () => vms.forEach((vm) => vm.enter("stopSending()")));
  console.log(`  ${vms.reduce((sum, vm) => sum + vm.received, 0)} messages, each once and in order`);
}

async function discoverAndKill() {
  const [server, ...clients] = vms;
  await time("a new service is discovered", clients, "discovered", () => server.enter("serve()"), DISCOVERY_LIMIT);
  await sleep(SETTLING_TIME);
  if (clients.some((vm) => vm.reports.has("missed"))) faults.push("a live service was reported as missing");
  await time("its death is reported", clients, "missed", () => server.child.kill("SIGKILL"), DEATH_LIMIT);
}

async function main() {
  if (!sizes.every((size) => size > 0 && size % 2 === 0)) throw new Error("each size must be even");
  await hosts.enterPrivateNetwork();
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
  process.on("exit", () => vms.forEach((vm) => vm.child.kill("SIGKILL")));
  hosts.makeHosts(Math.max(...sizes));
  if (options["by-name"]) hosts.replaceMulticastByName(NAME, Math.max(...sizes));
  await compareIdleCosts();
  // The discovery comes second, so it also shows that the halves are one network again.
  await splitAndHeal();
  await discoverAndKill();
}

main()
  .catch((error) => faults.push(error.message))
  .then(() => {
    for (const fault of faults.slice(0, 20)) console.log(`FAILED: ${fault}`);
    process.exit(faults.length === 0 ? 0 : 1);
  });
