// What the debugger shows of a stopped actor, and can change in it.
"use strict";

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { Debugger } = require("./debugger.js");

const SHOP = `
import /.at.lang.futures;
def currency := "€😀";
def [payment, resolver] := makeFuture();
def shop := object: {
  def stock := 7;
  def sell(count) {
    def item := object: { def price := 3 };
    def sizes := [10, [20, 30]];
    def [pending, _] := makeFuture();
    def paid := payment;
    self<-restock(1);
    self<-close();
    system.println(count * item.price, " ", stock)
  };
  def restock(count) { stock := stock + count };
  def close() { nil };
};
def open(customers) {
  shop.sell(2);
  customers
};
resolver.resolve(99);
when: payment becomes: { |amount| open(5) }`;

/**
 * Stops at the end of `sell`.
 * @param {import("node:test").TestContext} context
 * @returns {Promise<{ client: Debugger, stop: import("./debugger.js").Stop }>}
 */
async function stopInShop(context) {
  const client = new Debugger(context);
  await client.run(SHOP, { breakpoints: [{ at: "println" }] });
  return { client, stop: await client.stopped("breakpoint") };
}

test("the scopes hold locals, fields and the file's variables", async (context) => {
  const { client, stop } = await stopInShop(context);
  const locals = await client.scope(stop, "Locals");
  assert.equal(locals.count.value, "2");
  assert.equal((await client.children(locals.self)).stock.value, "7");
  assert.equal((await client.scope(stop, "Object")).stock.value, "7");
  assert.equal((await client.scope(stop, "File")).currency.value, '"€😀"');
});

test("objects and tables open", async (context) => {
  const { client, stop } = await stopInShop(context);
  const { item, sizes } = await client.scope(stop, "Locals");
  assert.equal((await client.children(item)).price.value, "3");
  const elements = await client.children(sizes);
  assert.deepEqual(Object.keys(elements), ["1", "2"]);
  assert.deepEqual([elements[1].value, elements[1].variablesReference], ["10", 0]);
  assert.equal((await client.children(elements[2]))[2].value, "30");
});

test("a future shows its state and value", async (context) => {
  const { client, stop } = await stopInShop(context);
  const locals = await client.scope(stop, "Locals");
  const paid = await client.children(locals.paid);
  const pending = await client.children(locals.pending);
  assert.equal(paid.value.value, "99");
  assert.match(paid.state.value, /\bresolved/);
  assert.notEqual(pending.state.value, paid.state.value);
});

test("the mailbox lists the waiting turns in order", async (context) => {
  const { client, stop } = await stopInShop(context);
  const turns = Object.values(await client.scope(stop, "Mailbox"));
  assert.deepEqual(turns.map(({ value }) => value.match(/^\w*/)[0]), ["restock", "close"]);
});

test("an expression is evaluated in the chosen frame", async (context) => {
  const { client, stop } = await stopInShop(context);
  assert.equal(await client.evaluate(stop, "count * item.price + stock + self.stock"), "20");
  assert.equal(await client.evaluate({ frameId: stop.frames[1].id }, "customers"), "5");
});

test("an assignment in a frame changes what the program does", async (context) => {
  const { client, stop } = await stopInShop(context);
  await client.evaluate(stop, "count := 10");
  await client.evaluate(stop, "stock := 0");
  assert.equal((await client.scope(stop, "Locals")).count.value, "10");
  assert.equal(await client.finish(stop), 0);
  assert.equal(client.output.stdout, "30 0\n");
});

test("an evaluation that fails leaves the program as it was", async (context) => {
  const { client, stop } = await stopInShop(context);
  await assert.rejects(client.evaluate(stop, "missing"), /missing/);
  await assert.rejects(client.evaluate(stop, "count +"), /expected/);
  assert.equal(await client.finish(stop), 0);
  assert.equal(client.output.stdout, "6 7\n");
});
