// Measures three router nodes under many clients, and then kills one of them under load.
// Usage: node benches/services/router.js [--iat PATH] [--clients 5000] [--seconds 10] [--rate 2000]
"use strict";

const { parseArgs } = require("node:util");
const { Cluster, DEFAULT_IAT, connect, residentMemory, sleep, until } = require("./cluster.js");

const NODES = 3;
/** How many messages are under way while throughput is measured. */
const WINDOW = 256;

const { values: options } = parseArgs({
  options: {
    iat: { type: "string", default: DEFAULT_IAT },
    clients: { type: "string", default: "5000" },
    seconds: { type: "string", default: "10" },
    rate: { type: "string", default: "2000" },
  },
});
const [clients, period, rate] = [Number(options.clients), 1000 * Number(options.seconds), Number(options.rate)];

/** @type {import("node:net").Socket[]} */
const sockets = [];
/** @param {number} client */
const nodeOf = (client) => client % NODES;
const anyClient = () => Math.floor(Math.random() * clients);

/** The messages of one phase, and what became of them. */
class Phase {
  /** @type {{ to: number, start: number, arrivals: number, isRefused: boolean }[]} */
  messages = [];
  /** @type {number[]} */
  latencies = [];
  /** How many the senders have heard about. */
  reports = 0;
  onReport = () => {};

  /**
   * @param {number} from
   * @param {number} to
   */
  send(from, to, start = performance.now()) {
    sockets[from].write(`send:c${to}:${this.messages.length}\n`);
    this.messages.push({ to, start, arrivals: 0, isRefused: false });
  }

  /** @param {string} line */
  hear(line) {
    const [kind, , number] = line.split(":");
    const message = this.messages[Number(number)];
    if (kind === "from") {
      message.arrivals++;
      this.latencies.push(performance.now() - message.start);
      return;
    }
    if (kind !== "sent") message.isRefused = true;
    this.reports++;
    this.onReport();
  }

  /**
   * Sends at a fixed rate. Latency counts from when a message was due, so a stall is not hidden.
   * @param {() => number} sender
   */
  async pace(sender) {
    const start = performance.now();
    for (let count = 0; count < (rate * period) / 1000; count++) {
      const due = start + (1000 * count) / rate;
      while (performance.now() < due) await sleep(1);
      this.send(sender(), anyClient(), due);
    }
  }

  /** Waits for every report, and for every arrival unless a node has died. */
  async drain(isWhole = true) {
    await until("a report on every message", () => this.reports === this.messages.length);
    if (isWhole) await until("every message", () => this.latencies.length === this.messages.length);
  }

  percentiles() {
    const sorted = Float64Array.from(this.latencies).sort();
    const at = (/** @type {number} */ share) => sorted[Math.floor(share * (sorted.length - 1))].toFixed(1);
    return `median ${at(0.5)} ms, 99th percentile ${at(0.99)} ms`;
  }
}

let phase = new Phase();

async function saturate() {
  const start = performance.now();
  phase = new Phase();
  phase.onReport = () => {
    if (performance.now() < start + period) phase.send(anyClient(), anyClient());
  };
  for (let count = 0; count < WINDOW; count++) phase.onReport();
  await sleep(period);
  await phase.drain();
  const throughput = (1000 * phase.messages.length) / (performance.now() - start);
  console.log(`${WINDOW} under way: ${throughput.toFixed(0)} messages a second, ${phase.percentiles()}`);
}

async function holdRate() {
  phase = new Phase();
  await phase.pace(anyClient);
  await phase.drain();
  console.log(`${rate} messages a second: ${phase.percentiles()}`);
}

/**
 * Answers whether the survivors lost nothing, and heard about what could not be sent.
 * @param {import("node:child_process").ChildProcess} victim The first node.
 */
async function kill(victim) {
  /** @returns {number} */
  const survivor = (client = anyClient()) => (nodeOf(client) === 0 ? survivor() : client);
  let death = Infinity;
  victim.on("exit", () => (death = performance.now()));
  setTimeout(() => victim.kill("SIGKILL"), period / 4);
  phase = new Phase();
  await phase.pace(survivor);
  await phase.drain(false);
  const between = phase.messages.filter((message) => nodeOf(message.to) !== 0);
  await until("the survivors' messages", () => between.every((own) => own.arrivals > 0)).catch(console.error);
  const faulty = between.filter((message) => message.arrivals !== 1 || message.isRefused).length;
  const doomed = phase.messages.filter((message) => nodeOf(message.to) === 0 && message.start > death);
  const refused = doomed.filter((message) => message.isRefused).length;
  console.log(`a node killed: ${faulty} of ${between.length} messages between the others lost or repeated`);
  console.log(`  "not sent" for ${refused} of ${doomed.length} later messages to its clients`);
  return faulty === 0 && refused === doomed.length;
}

async function main() {
  const cluster = new Cluster(options.iat);
  /** @type {Awaited<ReturnType<Cluster["start"]>>[]} */
  const nodes = [];
  while (nodes.length < NODES) nodes.push(await cluster.start());
  await until("the nodes to meet", () => nodes.every((node) => node.clusterSize === NODES));
  for (let client = 0; client < clients; client++) {
    sockets.push(await connect(nodes[nodeOf(client)].port, `c${client}`, (line) => phase.hear(line)));
  }
  // A node's names travel in order with its messages, so these follow the last of them.
  for (let pair = 0; pair < NODES * NODES; pair++) phase.send(pair % NODES, Math.floor(pair / NODES));
  await phase.drain();
  const memory = nodes.map((node) => residentMemory(node.child).toFixed(0)).join(", ");
  console.log(`${clients} clients on ${NODES} nodes, which take ${memory} MB`);
  await saturate();
  await holdRate();
  process.exit((await kill(nodes[0].child)) ? 0 : 1);
}

main();
