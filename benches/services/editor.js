// Times the language server's diagnostics after a change to a long file, at two sizes.
// Exits with 1 unless the median at the first size is under 50 ms.
// Usage: node benches/services/editor.js [--iat PATH] [--lines 5000]
"use strict";

const { spawn } = require("node:child_process");
const { once } = require("node:events");
const { setTimeout: sleep } = require("node:timers/promises");
const { parseArgs } = require("node:util");
const { DEFAULT_IAT, PATIENCE } = require("./cluster.js");

const CHANGES = 21;
const LIMIT = 50;
/** The milliseconds between a change's diagnostics and the next change. */
const KEYSTROKE = 100;

const { values: options } = parseArgs({
  options: { iat: { type: "string", default: DEFAULT_IAT }, lines: { type: "string", default: "5000" } },
});

/**
 * Ten lines of a program, which use the ten before them.
 * @param {number} n
 */
function section(n) {
  return `// Keeps the orders of shop ${n}, café included.
def Shop${n} := extend: Shop${n - 1} with: {
  def orders := HashMap.new();
  def add(item, count := 1) { orders.put(item, count + total${n - 1}([count])) };
  def report(client) {
    when: client<-ask(orders.size, "shop ${n}")@FutureMessage becomes: { |answer| system.println(answer) }
  };
};
def total${n}(prices) { prices.inject: 0 into: { |sum, price| if: price > ${n} then: { sum + price } else: { sum } } };
Shop${n}.new().add("tea", total${n}([1, 2]));
`;
}

/**
 * The milliseconds from each change to its diagnostics, in ascending order.
 * @param {number} lines
 */
async function measure(lines) {
  const head = "import /.at.lang.futures; import /.at.collections.hashmap; def Shop0 := object: { }; def total0(p) { 0 };\n";
  const program = head + Array.from({ length: lines / 10 }, (_, n) => section(n + 1)).join("");
  const server = spawn(options.iat, ["--lsp"], { stdio: ["pipe", "pipe", "inherit"] });
  const times = [];
  for (let version = 0; version <= CHANGES; version++) {
    const [name, textDocument] = [`missing${version}`, { uri: "untitled:long.at", version }];
    const [method, params] = version
      ? ["didChange", { textDocument, contentChanges: [{ text: program + name }] }]
      : ["didOpen", { textDocument: { ...textDocument, text: program + name } }];
    const body = JSON.stringify({ jsonrpc: "2.0", method: `textDocument/${method}`, params });
    const start = performance.now();
    server.stdin.write(`Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
    let answer = "";
    while (!answer.includes(`\`${name}\` is not defined`)) {
      answer += await once(server.stdout, "data", { signal: AbortSignal.timeout(PATIENCE) });
    }
    times.push(performance.now() - start);
    await sleep(KEYSTROKE);
  }
  server.stdin.end();
  return times.sort((a, b) => a - b);
}

async function main() {
  for (const scale of [1, 10]) {
    const lines = Number(options.lines) * scale;
    const times = await measure(lines);
    const median = times[times.length >> 1];
    console.log(`${lines} lines: median ${median.toFixed(1)} ms, longest ${times.at(-1).toFixed(1)} ms`);
    if (scale === 1 && median >= LIMIT) process.exitCode = 1;
  }
}

main();
