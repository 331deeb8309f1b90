// Tests examples/chat in headless Chromium, with two nodes on loopback.
// Usage: node benches/services/chat.js [--iat PATH] [--screenshot FILE]
"use strict";

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const { once } = require("node:events");
const path = require("node:path");
const readline = require("node:readline");
const { parseArgs } = require("node:util");
const { chromium } = require("playwright-core");
const { Cluster, DEFAULT_IAT, PATIENCE, ROOT, until } = require("./cluster.js");

/** @typedef {import("playwright-core").Page} Page */

const MARKUP = '<img src=x onerror="alert(1)"> & <b>this</b> stay text';
/** More than one node supplies at a time. */
const ARREARS = 520;

/**
 * Starts a node, and waits until it serves. Its shell stays open on `child.stdin`.
 * @param {InstanceType<typeof Cluster>} cluster
 * @param {string} database
 */
async function start(cluster, database, port = "0") {
  const { iat, folder } = cluster;
  const flags = ["-q", "-a", "127.0.0.1", "-n", path.basename(folder)];
  const child = spawn(iat, [...flags, path.join(ROOT, "examples/chat/main.at"), port, path.join(folder, database)], {
    env: { ...process.env, XDG_CONFIG_HOME: folder, HOME: folder },
  });
  cluster.children.add(child.on("exit", () => cluster.children.delete(child)));
  const node = { child, url: "", errors: "" };
  child.stderr.on("data", (chunk) => (node.errors += chunk)).pipe(process.stderr);
  readline.createInterface({ input: child.stdout }).on("line", (line) => (node.url ||= /http:\S+/.exec(line)?.[0] ?? ""));
  await until("a node to serve", () => node.url !== "" || child.exitCode !== null);
  return node;
}

/** @param {Awaited<ReturnType<typeof start>>} node */
async function kill(node) {
  node.child.kill("SIGKILL");
  await once(node.child, "close");
  assert.doesNotMatch(node.errors, /error|ruin/);
}

/**
 * @param {Page} page
 * @param {string} text
 */
async function say(page, text) {
  await page.getByLabel("Message", { exact: true }).fill(text);
  await page.getByRole("button", { name: "Send" }).click();
  await sees(page, text);
}

/**
 * @param {Page} page
 * @param {string} text
 */
const sees = (page, text) => page.getByText(text, { exact: true }).waitFor();

/** @param {Page} page */
const transcript = (page) => page.locator("li p").allTextContents();

/**
 * Sends these on a WebSocket of their own, from inside the page. Answers the code that it closes with.
 * @param {Page} page
 * @param {string[]} messages
 */
function sendRaw(page, messages) {
  const url = `${page.url().replace("http", "ws")}socket/1`;
  return page.evaluate(
    ({ url, messages }) => {
      const socket = new globalThis.WebSocket(url);
      socket.onopen = () => messages.forEach((message) => socket.send(message));
      return new Promise((resolve) => (socket.onclose = (event) => resolve(event.code)));
    },
    { url, messages },
  );
}

async function main() {
  const { values } = parseArgs({
    options: { iat: { type: "string", default: DEFAULT_IAT }, screenshot: { type: "string" } },
  });
  const cluster = new Cluster(values.iat);
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-gpu", "--disable-quic"],
  });
  /** @type {Error[]} */
  const pageErrors = [];

  /**
   * @param {string} url
   * @param {string} author
   */
  async function visit(url, author) {
    const page = await browser.newPage({ viewport: { width: 720, height: 520 } });
    page.on("pageerror", (error) => pageErrors.push(error)).setDefaultTimeout(PATIENCE);
    await page.goto(url);
    await page.getByLabel("Your name").fill(author);
    return page;
  }

  let [north, south] = [await start(cluster, "north.db"), await start(cluster, "south.db")];
  const [ada, bo] = [await visit(north.url, "Ada"), await visit(south.url, "Bo")];
  await Promise.all([sees(ada, "2 nodes"), sees(bo, "2 nodes")]);

  const said = ["Is anyone at the other node?", "Yes, hello from Zürich", MARKUP];
  for (const [index, text] of said.entries()) {
    const [writer, reader] = index % 2 === 0 ? [ada, bo] : [bo, ada];
    await say(writer, text);
    await sees(reader, text);
  }
  assert.equal(await bo.locator("li img, li b").count(), 0);
  console.log("ok: a message typed at one node appears at the other, and markup stays text");

  south.child.stdin.write("network.offline()\n");
  await Promise.all([sees(ada, "1 node"), sees(bo, "1 node")]);
  said.push("I wrote this while my node was cut off.", "And I wrote this meanwhile.");
  await say(bo, said[3]);
  await say(ada, said[4]);
  assert.equal((await transcript(ada)).length, 4);
  south.child.stdin.write("network.online()\n");
  await Promise.all([sees(ada, said[3]), sees(bo, said[4]), sees(ada, "2 nodes")]);
  assert.deepEqual([await transcript(ada), await transcript(bo)], [said, said]);
  console.log("ok: nodes that were cut off catch up, and agree on the order");
  if (values.screenshot) await ada.screenshot({ path: values.screenshot });

  await Promise.all([kill(north), kill(south)]);
  await sees(bo, "Reconnecting…");
  south = await start(cluster, "south.db");
  await bo.goto(south.url);
  await sees(bo, said[4]);
  assert.deepEqual(await transcript(bo), said);
  console.log("ok: the history is there after a kill and a restart");

  const posts = Array.from({ length: ARREARS }, (_, index) => JSON.stringify({ author: "Bo", text: `${index + 1}` }));
  assert.equal(await sendRaw(bo, [...posts, '{"author": 1}']), 1008);
  north = await start(cluster, "north.db");
  await ada.goto(north.url);
  await sees(ada, `${ARREARS}`);
  console.log("ok: a node that was down catches up, and a bad message closes only its socket");

  await Promise.all([kill(north), kill(south), browser.close()]);
  assert.deepEqual(pageErrors, []);
}

main();
