// Churns clients, peers, actors and evaluated code through one router node, and fails if its
// resident memory at the end is more than 10% above that after a quarter of the time.
// Usage: node benches/services/soak.js [--iat PATH] [--minutes 20]
"use strict";

const { once } = require("node:events");
const path = require("node:path");
const { parseArgs } = require("node:util");
const { Cluster, DEFAULT_IAT, connect, residentMemory, sleep, until } = require("./cluster.js");

const TOLERANCE = 0.1;
const SAMPLES = 20;
/** How many clients come and go at once. */
const VISITORS = 8;

const { values: options } = parseArgs({
  options: { iat: { type: "string", default: DEFAULT_IAT }, minutes: { type: "string", default: "20" } },
});
const duration = 60_000 * Number(options.minutes);
const counts = { clients: 0, peers: 0, evaluations: 0 };

/**
 * A client with a new name sends some messages, hears what became of them, and leaves.
 * @param {number} port
 */
async function visit(port) {
  const name = `visitor${counts.clients++}`;
  let reports = 0;
  const socket = await connect(port, name, (line) => (reports += Number(!line.startsWith("from:"))));
  socket.write(`send:resident:hello\nsend:${name}:a note\nsend:nobody${name}:hello\n`);
  await until("a visitor's reports", () => reports === 3);
  socket.end();
}

async function main() {
  const cluster = new Cluster(options.iat);
  const node = await cluster.start();
  node.output.on("line", (line) => {
    counts.evaluations = Number(/^evaluations: (\d+)/.exec(line)?.[1] ?? counts.evaluations);
  });
  node.child.stdin.write(`:load ${path.join(__dirname, "churn.at")}\n`);
  await connect(node.port, "resident", () => {});

  // Peers take turns to leave in good order and to be killed.
  async function churnPeers() {
    for (;;) {
      const peer = await cluster.start();
      await until("a peer to join", () => peer.clusterSize > 1);
      for (let count = 0; count < 50; count++) await visit(peer.port);
      peer.child.kill(counts.peers++ % 2 === 0 ? "SIGTERM" : "SIGKILL");
      await once(peer.child, "exit");
      await sleep(1000);
    }
  }
  async function churnClients() {
    for (;;) await visit(node.port).then(() => sleep(30));
  }
  churnPeers();
  for (let count = 0; count < VISITORS; count++) churnClients();

  const samples = [];
  while (samples.length < SAMPLES) {
    await sleep(duration / SAMPLES);
    samples.push(residentMemory(node.child));
    const seconds = ((samples.length * duration) / SAMPLES / 1000).toFixed(0);
    console.log(`${seconds} s: ${samples.at(-1).toFixed(1)} MB`, counts);
  }
  const growth = samples.at(-1) / samples[SAMPLES / 4 - 1] - 1;
  console.log(`growth since the first quarter: ${(100 * growth).toFixed(1)}%`);
  process.exit(growth <= TOLERANCE && Object.values(counts).every((count) => count > 0) ? 0 : 1);
}

main();
