// Where the debugger stops: breakpoints, steps and exceptions.
"use strict";

const assert = require("node:assert/strict");
const path = require("node:path");
const { test } = require("node:test");
const { Debugger, codeAt } = require("./debugger.js");
const { PATIENCE } = require("./workspace.js");

const CALLS = `
def double(n) {
  // Not a statement.
  def twice := n * 2;
  twice
};
def main() {
  def a := double(1);
  def b := double(a);
  system.println(b)
};
main()`;

const RELAY = `
def printer := actor: {
  def show(n) {
    system.println(n)
  };
};
def relay := actor: { |printer|
  def pass(n) {
    printer<-show(n + 1)
  };
};
relay<-pass(41);
nil`;

/**
 * A program that calls `add` some times to warm it up, and then 20,000 times.
 * @param {number} warmUp
 * @returns {string}
 */
const hot = (warmUp) => `
def add(sum, i) {
  def next := sum + i;
  next
};
def total(count) {
  def sum := 0;
  1.to: count do: { |i| sum := add(sum, i) };
  sum
};
def warm := total(${warmUp});
def cold := nil;
system.println(total(20000))`;

const FAILING = `
def check(n) {
  /.at.lang.exceptions.error("bad " + n)
};
try: { check(1) } catch: { |e| system.println("caught") };
check(2);
system.println("not reached")`;

test("a breakpoint moves down to a statement", async (context) => {
  const client = new Debugger(context);
  const [placed] = await client.run(CALLS, { breakpoints: [{ at: "def double" }] });
  assert.deepEqual([placed.verified, placed.line], [true, client.lineOf("def twice")]);
  const stop = await client.stopped("breakpoint");
  assert.deepEqual(stop.frames.slice(0, 3).map(codeAt), ["def twice := n * 2;", "def a := double(1);", "main()"]);
  await client.breakAt([]);
  assert.equal(await client.finish(stop), 0);
});

test("a breakpoint stops a second actor", async (context) => {
  const client = new Debugger(context);
  await client.run(RELAY, { breakpoints: [{ at: "println" }] });
  const stop = await client.stopped("breakpoint");
  assert.equal(stop.at, "system.println(n)");
  assert.equal(await client.actorName(stop), "actor 1");
  assert.equal(stop.allThreadsStopped, false);
  assert.equal((await client.scope(stop, "Locals")).n.value, "42");
  assert.equal(await client.finish(stop), 0);
  assert.equal(client.output.stdout, "42\n");
});

test("a conditional breakpoint stops only when its condition holds", async (context) => {
  const client = new Debugger(context);
  await client.run(CALLS, { breakpoints: [{ at: "def twice", condition: "n == 2" }] });
  const stop = await client.stopped("breakpoint");
  assert.equal((await client.scope(stop, "Locals")).n.value, "2");
  assert.equal(await client.finish(stop), 0);
});

test("a program can stop before its first statement", async (context) => {
  const client = new Debugger(context);
  await client.run("system.println(1);\nsystem.println(2)", { stopOnEntry: true });
  const stop = await client.stopped("entry");
  assert.equal(stop.at, "system.println(1);");
  assert.equal(await client.actorName(stop), "main actor");
  assert.equal(await client.finish(stop), 0);
});

test("steps go over, into and out of a call", async (context) => {
  const client = new Debugger(context);
  await client.run(CALLS, { breakpoints: [{ at: "def a" }] });
  let stop = await client.step("next", await client.stopped("breakpoint"));
  assert.equal(stop.at, "def b := double(a);");
  stop = await client.step("stepIn", stop);
  assert.equal(stop.at, "def twice := n * 2;");
  stop = await client.step("stepOut", stop);
  assert.equal(stop.at, "system.println(b)");
  assert.equal(await client.finish(stop), 0);
  assert.equal(client.output.stdout, "4\n");
});

test("a step into a send stops in the turn that handles it", async (context) => {
  const client = new Debugger(context);
  await client.run(RELAY, { breakpoints: [{ at: "relay<-pass" }] });
  let stop = await client.step("stepIn", await client.stopped("breakpoint"));
  assert.deepEqual([stop.at, await client.actorName(stop)], ["printer<-show(n + 1)", "actor 2"]);
  stop = await client.step("stepIn", stop);
  assert.deepEqual([stop.at, await client.actorName(stop)], ["system.println(n)", "actor 1"]);
  assert.equal(await client.finish(stop), 0);
});

test("the stack goes on through the sends that led to the turn", async (context) => {
  const client = new Debugger(context);
  await client.run(RELAY, { breakpoints: [{ at: "println" }] });
  const [, ...causes] = (await client.stopped("breakpoint")).frames;
  const sends = causes.filter(({ name }) => name.startsWith("in a message sent"));
  assert.deepEqual(sends.map(codeAt), ["printer<-show(n + 1)", "relay<-pass(41);"]);
  assert.match(sends[0].name, /program\.at:9:\d+ by actor 2$/);
  assert.match(sends[1].name, /program\.at:12:\d+ by actor 0$/);
  for (const { presentationHint } of causes) assert.match(presentationHint, /^(subtle|label)$/);
});

for (const jit of ["on", "eager"]) {
  test(`a condition finds a late call of a hot function, with --jit ${jit}`, async (context) => {
    const client = new Debugger(context);
    const breakpoints = [{ at: "def next", condition: "i == 19999" }];
    await client.run(hot(0), { options: ["--jit", jit], breakpoints });
    const stop = await client.stopped("breakpoint");
    assert.equal((await client.scope(stop, "Locals")).sum.value, String((19998 * 19999) / 2));
    assert.equal(await client.finish(stop), 0);
    assert.equal(client.output.stdout, "200010000\n");
  });

  test(`a breakpoint can be added to a function that is already hot, with --jit ${jit}`, async (context) => {
    const client = new Debugger(context);
    await client.run(hot(200_000), { options: ["--jit", jit], breakpoints: [{ at: "def cold" }] });
    const { threadId } = await client.stopped("breakpoint");
    await client.breakAt([{ at: "def next", condition: "i == 100" }]);
    await client.continueRequest({ threadId });
    const stop = await client.stopped("breakpoint");
    assert.equal((await client.scope(stop, "Locals")).sum.value, "4950");
    assert.equal(await client.finish(stop), 0);
    assert.equal(client.output.stdout, "200010000\n");
  });
}

test("an endless loop can be paused and terminated", async (context) => {
  const client = new Debugger(context);
  const looping = client.waitForEvent("output", PATIENCE);
  await client.run('def n := 0;\nwhile: { true } do: {\n  n := n + 1;\n  if: n == 200000 then: { system.println("hot") }\n}');
  await looping;
  const [main] = (await client.threadsRequest()).body.threads;
  await client.pauseRequest({ threadId: main.id });
  assert.equal(await client.evaluate(await client.stopped("pause"), "n >= 200000"), "true");
  await client.terminateRequest();
  await client.ended();
});

test("an uncaught exception stops with the stack of the raise", async (context) => {
  const client = new Debugger(context);
  await client.run(FAILING);
  const stop = await client.stopped("exception");
  assert.match(stop.text, /bad 2/);
  const own = stop.frames.filter(({ source }) => source?.path?.endsWith("program.at"));
  assert.deepEqual(own.map(codeAt), ['/.at.lang.exceptions.error("bad " + n)', "check(2);"]);
  assert.equal((await client.scope({ frameId: own[0].id }, "Locals")).n.value, "2");
  assert.match((await client.exceptionInfoRequest({ threadId: stop.threadId })).body.description, /bad 2/);
  assert.equal(await client.finish(stop), 1);
  assert.equal(client.output.stdout, "caught\n");
  assert.match(client.output.stderr, /bad 2/);
});

test("the filter `raised` stops at an exception that will be caught", async (context) => {
  const client = new Debugger(context);
  await client.run(FAILING, { filters: ["raised"] });
  assert.match((await client.stopped("exception")).text, /bad 1/);
});

test("without filters no exception stops", async (context) => {
  const client = new Debugger(context);
  await client.run(FAILING, { filters: [] });
  assert.equal(await client.ended(), 1);
});

test("a failing simulation stops where it fails", async (context) => {
  const client = new Debugger(context);
  const cwd = path.join(__dirname, "../../examples/payment");
  const options = ["--seed", "6", "--only", "f1.0.3", "--faults=partitions", "--vm", "bank.at"];
  await client.runFile(path.join(cwd, "shop.at"), { cwd, options });
  const stop = await client.stopped("exception");
  assert.match(stop.text, /an invoice is paid twice/);
  assert.match(await client.actorName(stop), / of VM shop$/);
  const frame = stop.frames.find(({ source }) => source?.path?.endsWith("shop.at"));
  assert.equal(frame.line, client.lineOf("paid twice"));
  assert.equal(await client.evaluate({ frameId: frame.id }, "payments - invoice"), "1");
  assert.equal(await client.finish(stop), 1);
});
