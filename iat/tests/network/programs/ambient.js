// Exchanges values, references and errors with an AmbientTalk object.
"use strict";

const assert = require("node:assert/strict");
const AmbientJS = require("../../../../examples/ambientjs");

AmbientJS.configure({ flags: process.argv.slice(2) });
AmbientJS.online();
AmbientJS.wheneverDiscovered("Oracle", async (oracle) => {
  /** @type {(selector: string, ...parameters: unknown[]) => Promise<unknown>} */
  const ask = (selector, ...parameters) => oracle.asyncSend(AmbientJS.createMessage(selector, parameters), "twoway");
  const value = { text: 'é\n"', list: [1, 2.5, null, [true], []], inner: {} };
  const local = AmbientJS.createRemoteInterface({
    twice: async (n) => 2 * n,
    fail() {
      throw new Error("on purpose");
    },
  });
  assert.deepEqual(await ask("echo", value), value);
  assert.equal(await ask("echo", oracle), oracle);
  assert.equal(await ask("echo", local), local);
  assert.equal(await ask("callTwice", local), 42);
  await assert.rejects(ask("callFail", local), /on purpose/);
  await assert.rejects(ask("missing"), /missing/);
  assert.throws(() => ask("echo", new Map()), TypeError);
  await assert.rejects(ask("quit"), /offline/);
  await assert.rejects(ask("echo", 1), /offline/);
  console.log("all is well");
  AmbientJS.close();
});
