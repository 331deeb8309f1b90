// The twin of models.at.
"use strict";

const DEFAULT_SIZE = 200;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const [ACCOUNTS, COMMANDS_IN_A_DAY] = [200, 2000];
const BRANCHES = ["harbour", "market", "campus", "airport"];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @typedef {Record<string | symbol, any>} Model */

// Proxies.

let reads = 0;
/** @type {Set<Model>} */
const changed = new Set();

/** @type {ProxyHandler<Model>} */
const TRACKING = {
  get(record, name) {
    reads++;
    return record[name];
  },

  set(record, name, value) {
    changed.add(record);
    record[name] = value;
    return true;
  },
};

/** @type {Map<string | symbol, number>} */
const calls = new Map();

/** @param {Model} service @param {Set<string | symbol>} allowed */
function audited(service, allowed) {
  return new Proxy(service, {
    get: (target, name) => (/** @type {any[]} */ ...parameters) => {
      calls.set(name, (calls.get(name) ?? 0) + 1);
      return allowed.has(name) ? Reflect.apply(target[name], target, parameters) : 0;
    },
  });
}

/** @param {Model[]} records @returns {Model} */
function finder(records) {
  return new Proxy({}, {
    get: (_, name) => (/** @type {any} */ wanted) => records.filter((record) => record[name] === wanted),
  });
}

// Reflection on records.

/** @param {Model} record */
function snapshot(record) {
  const values = new Map();
  for (const name of Object.keys(record)) values.set(name, record[name]);
  return values;
}

/** @param {Model} record @param {Map<string, any>} before */
function countDifferences(record, before) {
  let count = 0;
  for (const [name, value] of before) if (record[name] !== value) count++;
  return count;
}

// The bank.

/** @type {Model[]} */
const records = Array.from({ length: ACCOUNTS }, (_, i) =>
  ({ number: i + 1, branch: BRANCHES[random(4)], balance: 1000, limit: 500, operations: 0 }));
const accounts = records.map((record) => new Proxy(record, TRACKING));
const accountsWith = finder(records);

/** @type {Record<string, (account: Model, amount: number) => number>} */
const teller = {
  deposit(account, amount) {
    account.balance += amount;
    account.operations += 1;
    return amount;
  },

  withdraw(account, amount) {
    return account.balance + account.limit < amount ? 0 : this.deposit(account, 0 - amount);
  },

  transfer(account, amount) {
    return this.deposit(accounts[account.number % ACCOUNTS], 0 - this.withdraw(account, amount));
  },

  review: (account, amount) => (account.balance > amount ? account.limit : 1),
  raiseLimit: (account, amount) => (account.limit += amount),
};

const COMMANDS = ["deposit", "withdraw", "transfer", "review", "raiseLimit"];
const counter = audited(teller, new Set(["deposit", "withdraw", "transfer", "review"]));
const saved = new Map(records.map((record) => [record, snapshot(record)]));

/** @param {string} name @param {any[]} parameters */
function execute(name, parameters) {
  return counter[name](...parameters);
}

function save() {
  let written = 0;
  for (const record of changed) {
    written += countDifferences(record, saved.get(record));
    saved.set(record, snapshot(record));
  }
  changed.clear();
  return written;
}

let total = 0;
for (let day = 1; day <= size; day++) {
  for (let i = 1; i <= COMMANDS_IN_A_DAY; i++) {
    total += execute(COMMANDS[random(5)], [accounts[random(ACCOUNTS)], random(300)]);
    if (i % 500 === 0) total += save();
  }
  for (const branch of BRANCHES) {
    for (const record of accountsWith.branch(branch)) total += counter.review(accounts[record.number - 1], day);
  }
  total += accountsWith.operations(day).length;
}
console.log(`size ${size}: ${total} ${reads} ${calls.get("review")}`);
