// How the debugger starts and ends a program, and what it does with requests that make no sense.
"use strict";

const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const { Debugger } = require("./debugger.js");
const { temporaryFolder } = require("./workspace.js");

const UNKNOWN_ID = 987654;

test("the output and the exit code arrive", async (context) => {
  const client = new Debugger(context);
  await client.run('system.println("é😀 ", system.argv[1]); system.print("open"); system.exit(3)', { args: ["--a b"] });
  assert.equal(await client.ended(), 3);
  assert.equal(client.output.stdout, "é😀 --a b\nopen");
});

test("standard input is a file", async (context) => {
  const client = new Debugger(context);
  const input = path.join(temporaryFolder(context), "input");
  fs.writeFileSync(input, "first\n");
  await client.run("system.readNextLine: { |line| system.println(line) } catch: { |e| nil }", { input });
  assert.equal(await client.ended(), 0);
  assert.equal(client.output.stdout, "first\n");
});

test("noDebug ignores breakpoints", async (context) => {
  const client = new Debugger(context);
  await client.run("system.println(1)", { noDebug: true, breakpoints: [{ at: "println" }] });
  assert.equal(await client.ended(), 0);
  assert.equal(client.output.stdout, "1\n");
});

test("a syntax error is reported and nothing runs", async (context) => {
  const client = new Debugger(context);
  await client.run("system.println(1);\ndef x := ;", { breakpoints: [{ at: "println" }] });
  assert.notEqual(await client.ended(), 0);
  assert.match(client.output.stderr, /program\.at:2:10/);
  assert.equal(client.output.stdout, "");
});

test("a stopped program can be disconnected", async (context) => {
  const client = new Debugger(context);
  await client.run("system.println(1)", { stopOnEntry: true });
  await client.stopped("entry");
  await client.disconnectRequest();
});

test("malformed messages before the launch do no harm", async (context) => {
  const client = new Debugger(context);
  for (const body of ["{ not JSON", "", "null", "[1]", "{}", '{"seq":"x","type":"request","command":7}']) {
    client.sendRaw(body);
  }
  await client.run("system.println(1)");
  assert.equal(await client.ended(), 0);
});

test("a launch without a program is refused", async (context) => {
  const client = new Debugger(context);
  await client.initializeRequest();
  await assert.rejects(client.send("launch", {}), /program/);
  await assert.rejects(client.send("launch", { program: 7 }), /program/);
});

test("bad requests are refused, and the actor stays stopped", async (context) => {
  const client = new Debugger(context);
  await client.run("def n := 6;\nsystem.println(n)", { breakpoints: [{ at: "println" }] });
  const stop = await client.stopped("breakpoint");
  /** @type {[command: string, args: object][]} */
  const requests = [
    ["levitate", {}],
    ["stackTrace", {}],
    ["stackTrace", { threadId: "main" }],
    ["stackTrace", { threadId: UNKNOWN_ID }],
    ["continue", { threadId: UNKNOWN_ID }],
    ["next", { threadId: -1 }],
    ["scopes", { frameId: UNKNOWN_ID }],
    ["scopes", { frameId: 1e30 }],
    ["variables", { variablesReference: UNKNOWN_ID }],
    ["variables", { variablesReference: [] }],
    ["evaluate", { frameId: stop.frameId, expression: 7 }],
    ["evaluate", { frameId: UNKNOWN_ID, expression: "n" }],
    ["setBreakpoints", { source: 7, breakpoints: "all" }],
  ];
  const accepted = [];
  for (const [command, args] of requests) {
    client.sendRaw("{ not JSON");
    const [outcome] = await Promise.allSettled([client.send(command, args)]);
    if (outcome.status === "fulfilled") accepted.push({ args, response: outcome.value });
    else assert.doesNotMatch(outcome.reason.message, /^no answer to/);
  }
  assert.deepEqual(accepted, []);
  assert.equal(await client.evaluate(stop, "n * 7"), "42");
  assert.equal(await client.finish(stop), 0);
});
