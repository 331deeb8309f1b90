// Hosts in private network namespaces, on two bridges that a cable joins. Nothing leaves them.
"use strict";

const { execFileSync, spawn, spawnSync } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const path = require("node:path");

/** The status that says that namespaces cannot be made here. */
const NOT_RUN = 77;
const INSIDE = "IN_PRIVATE_NETWORK";

/** Runs this program again with a network and mounts of its own, unless it has them. */
async function enterPrivateNetwork() {
  if (process.env[INSIDE]) return;
  const flags = ["--net", "--mount", ...(process.getuid() === 0 ? [] : ["--map-root-user"])];
  if (spawnSync("unshare", [...flags, "true"]).status !== 0) {
    console.error("NOT RUN: this needs network namespaces, which cannot be made here");
    process.exit(NOT_RUN);
  }
  const env = { ...process.env, [INSIDE]: "1", PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const inner = spawn("unshare", [...flags, ...process.argv], { env, stdio: "inherit" });
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => inner.kill());
  const [status] = await once(inner, "exit");
  process.exit(status ?? 1);
}

/**
 * @param {string[]} commands
 * @param {string[]} flags
 */
function ip(commands, flags = []) {
  execFileSync("ip", [...flags, "-batch", "-"], { input: commands.join("\n") });
}

/** @param {number} host */
const namespaceOf = (host) => `host${host}`;
/** @param {number} host */
const addressOf = (host) => `10.77.${Math.floor(host / 250)}.${(host % 250) + 1}`;
/** @param {number} host */
const hardwareAddressOf = (host) => `02:00:00:00:${(host >> 8).toString(16)}:${(host & 255).toString(16)}`;

/**
 * Makes the hosts. Even ones are on one bridge, and odd ones on the other.
 * @param {number} count
 */
function makeHosts(count) {
  execFileSync("mount", ["-t", "tmpfs", "none", "/run"]);
  const hosts = Array.from({ length: count }, (_, host) => host);
  /** @type {(name: string, side: number) => string} */
  const plug = (name, side) => `link set ${name} addrgenmode none master bridge${side} up`;
  ip([
    ...[0, 1].map((side) => `link add bridge${side} type bridge mcast_snooping 0`),
    ...[0, 1].map((side) => `link set bridge${side} addrgenmode none up`),
    "link add cable0 type veth peer name cable1",
    ...[0, 1].map((side) => plug(`cable${side}`, side)),
    ...hosts.flatMap((host) => [
      `netns add ${namespaceOf(host)}`,
      `link add to${host} type veth peer name eth address ${hardwareAddressOf(host)} netns ${namespaceOf(host)}`,
      plug(`to${host}`, host % 2),
      // Otherwise each packet for the other half of a split would be copied to every host of this one.
      `link set to${host} type bridge_slave flood off`,
    ]),
  ]);
  // All namespaces share one limit on learnt neighbours, 1,024 by default. Permanent ones are exempt.
  const neighbours = hosts.map((host) => `neighbour add ${addressOf(host)} lladdr ${hardwareAddressOf(host)} dev eth`);
  for (const host of hosts) {
    const setUp = ["link set lo up", "link set eth addrgenmode none up", `address add ${addressOf(host)}/16 dev eth`];
    ip([...setUp, ...neighbours], ["-netns", namespaceOf(host)]);
  }
}

/** @param {boolean} isJoined */
function joinHalves(isJoined) {
  ip([`link set cable0 ${isJoined ? "up" : "down"}`]);
}

/**
 * Stops multicast, and makes `name` stand for the addresses of all hosts.
 * @param {string} name
 * @param {number} count
 */
function replaceMulticastByName(name, count) {
  const hosts = Array.from({ length: count }, (_, host) => host);
  ip(hosts.map((host) => `link set to${host} type bridge_slave mcast_flood off`));
  const files = { hosts: hosts.map((host) => `${addressOf(host)} ${name}\n`).join(""), "host.conf": "multi on\n" };
  fs.mkdirSync("/run/etc");
  for (const [file, text] of Object.entries(files)) {
    fs.writeFileSync(path.join("/run/etc", file), text);
    if (fs.existsSync(`/etc/${file}`)) execFileSync("mount", ["--bind", `/run/etc/${file}`, `/etc/${file}`]);
  }
}

/**
 * What a process has used so far: its threads' time, and the bytes to and from its host.
 * @param {number} pid
 */
function usageOf(pid) {
  /** @param {string} file */
  const numbers = (file) => fs.readFileSync(`/proc/${pid}/${file}`, "utf8");
  const threads = fs.readdirSync(`/proc/${pid}/task`);
  const nanoseconds = threads.reduce((sum, thread) => sum + parseInt(numbers(`task/${thread}/schedstat`)), 0);
  const counters = /eth:(.*)/.exec(numbers("net/dev"))[1].trim().split(/\s+/).map(Number);
  const [BYTES_RECEIVED, BYTES_SENT] = [0, 8];
  return { milliseconds: nanoseconds / 1e6, bytes: counters[BYTES_RECEIVED] + counters[BYTES_SENT] };
}

module.exports = { enterPrivateNetwork, joinHalves, makeHosts, namespaceOf, replaceMulticastByName, usageOf };
