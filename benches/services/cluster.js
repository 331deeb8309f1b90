// Router nodes on loopback, and their clients.
"use strict";

const { execFileSync, spawn } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const net = require("node:net");
const os = require("node:os");
const path = require("node:path");
const readline = require("node:readline");

const ROOT = path.join(__dirname, "../..");
const DEFAULT_IAT = path.join(ROOT, "target/release/iat");
/** Ends a wait that hangs, in milliseconds. */
const PATIENCE = 60_000;

/** @param {number} milliseconds */
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * @param {string} what
 * @param {() => boolean} condition
 */
async function until(what, condition) {
  const deadline = Date.now() + PATIENCE;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(10);
  }
}

/** Nodes with a network name and a key of their own. They end when this process does. */
class Cluster {
  /** @param {string} iat */
  constructor(iat) {
    this.iat = iat;
    this.folder = fs.mkdtempSync(path.join(os.tmpdir(), "router-"));
    /** @type {Set<import("node:child_process").ChildProcess>} */
    this.children = new Set();
    for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
    process.on("exit", () => {
      for (const child of this.children) child.kill("SIGKILL");
      fs.rmSync(this.folder, { recursive: true });
    });
  }

  /** Starts a node, and waits until it takes clients. Its shell stays open on `child.stdin`. */
  async start() {
    const flags = ["-q", "-a", "127.0.0.1", "-n", path.basename(this.folder)];
    const child = spawn(this.iat, [...flags, path.join(ROOT, "examples/router/main.at"), "0"], {
      env: { ...process.env, XDG_CONFIG_HOME: this.folder, HOME: this.folder },
      stdio: ["pipe", "pipe", "inherit"],
    });
    this.children.add(child.on("exit", () => this.children.delete(child)));
    const node = { child, port: 0, clusterSize: 1, output: readline.createInterface({ input: child.stdout }) };
    node.output.on("line", (line) => {
      node.port ||= Number(/port (\d+)/.exec(line)?.[1] ?? 0);
      node.clusterSize = Number(/^nodes: (\d+)/.exec(line)?.[1] ?? node.clusterSize);
    });
    await until("a node to listen", () => node.port !== 0);
    return node;
  }
}

/**
 * Connects and identifies a client. `onLine` gets the lines after that.
 * @param {number} port
 * @param {string} name
 * @param {(line: string) => void} onLine
 * @returns {Promise<net.Socket>}
 */
async function connect(port, name, onLine) {
  const socket = net.connect({ host: "127.0.0.1", port, noDelay: true }).setEncoding("utf8");
  let rest = "";
  socket.on("data", (chunk) => {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop();
    for (const line of lines) {
      if (line.startsWith("identified:")) socket.emit("identified");
      else onLine(line);
    }
  });
  socket.write(`id:${name}\n`);
  await once(socket, "identified", { signal: AbortSignal.timeout(PATIENCE) });
  // Killing a node resets its connections.
  return socket.on("error", () => {});
}

/**
 * The resident memory of a process, in megabytes.
 * @param {import("node:child_process").ChildProcess} child
 */
function residentMemory(child) {
  const kilobytes = execFileSync("ps", ["-o", "rss=", "-p", String(child.pid)]);
  return Number(kilobytes) / 1024;
}

module.exports = { Cluster, DEFAULT_IAT, PATIENCE, ROOT, connect, residentMemory, sleep, until };
