// The twin of queries.at.
"use strict";

const DEFAULT_SIZE = 25;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const REGIONS = ["north", "east", "south", "west", "centre"];
const CATEGORIES = ["tools", "garden", "kitchen", "toys", "books", "sports", "music"];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @param {string[]} choices */
function pick(choices) {
  return choices[random(choices.length)];
}

/** @typedef {Map<string, any>} Row */

/** @param {string[]} columns @param {any[]} values */
function rowOf(columns, values) {
  /** @type {Row} */
  const row = new Map();
  for (let i = 0; i < columns.length; i++) row.set(columns[i], values[i]);
  return row;
}

/** @template T @param {Map<string, T>} map @param {string} key @param {() => T} make */
function getOrMake(map, key, make) {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

class Relation {
  /** @param {Row[]} rows */
  constructor(rows) {
    this.rows = rows;
  }

  /** @param {(row: Row) => boolean} wanted */
  where(wanted) {
    return new Relation(this.rows.filter(wanted));
  }

  /** @param {string} column @param {(row: Row) => any} compute */
  with(column, compute) {
    return new Relation(this.rows.map((row) => new Map(row).set(column, compute(row))));
  }

  /** @param {string[]} columns */
  project(columns) {
    return new Relation(this.rows.map((row) => rowOf(columns, columns.map((it) => row.get(it)))));
  }

  /** @param {string} column */
  indexBy(column) {
    /** @type {Map<string, Row[]>} */
    const index = new Map();
    for (const row of this.rows) getOrMake(index, row.get(column), () => /** @type {Row[]} */ ([])).push(row);
    return index;
  }

  /** @param {Relation} other @param {string} column */
  join(other, column) {
    const index = other.indexBy(column);
    const joined = [];
    for (const row of this.rows) {
      for (const match of index.get(row.get(column)) ?? []) {
        const both = new Map(row);
        for (const [key, value] of match) both.set(key, value);
        joined.push(both);
      }
    }
    return new Relation(joined);
  }

  /** @param {string[]} keys @param {string[]} measures */
  groupBy(keys, measures) {
    /** @type {Map<string, Row>} */
    const groups = new Map();
    for (const row of this.rows) {
      const values = keys.map((key) => row.get(key));
      const group = getOrMake(groups, values.join("/"), () => rowOf(keys, values));
      group.set("count", (group.get("count") ?? 0) + 1);
      for (const measure of measures) group.set(measure, (group.get(measure) ?? 0) + row.get(measure));
    }
    return new Relation([...groups.values()]);
  }

  /** @param {string} down @param {string} across @param {string} measure */
  pivot(down, across, measure) {
    /** @type {Map<string, Row>} */
    const lines = new Map();
    for (const row of this.rows) {
      const line = getOrMake(lines, row.get(down), () => new Map());
      line.set(row.get(across), (line.get(row.get(across)) ?? 0) + row.get(measure));
    }
    return new Relation([...lines.values()]);
  }

  /** @param {string} column */
  countDistinct(column) {
    const seen = new Set();
    for (const row of this.rows) seen.add(row.get(column));
    return seen.size;
  }

  /** @param {string} column */
  sum(column) {
    return this.rows.reduce((total, row) => total + (row.get(column) ?? 0), 0);
  }
}

/** @param {string[]} columns @param {number} length @param {(index: number) => any[]} makeValues */
function relation(columns, length, makeValues) {
  return new Relation(Array.from({ length }, (_, i) => rowOf(columns, makeValues(i + 1))));
}

const customers = relation(["customer", "region", "age"], 400, (i) =>
  [`customer-${i}`, pick(REGIONS), 18 + random(60)]);
const products = relation(["product", "category", "price", "cost"], 150, (i) =>
  [`product-${i}`, pick(CATEGORIES), 500 + random(2000), 100 + random(400)]);

function report() {
  const sales = relation(["sale", "customer", "product", "quantity"], 4000, (i) =>
    [i, `customer-${random(400) + 1}`, `product-${random(150) + 1}`, random(9) + 1]);
  const costed = sales
    .join(customers, "customer")
    .join(products, "product")
    .with("revenue", (row) => row.get("quantity") * row.get("price"))
    .with("margin", (row) => row.get("revenue") - row.get("quantity") * row.get("cost"));
  const young = costed.where((row) => row.get("age") < 40 && row.get("region") !== "centre");
  const segments = young.groupBy(["region", "category"], ["revenue", "margin"]);
  const loyal = costed.groupBy(["customer"], ["quantity"]).where((row) => row.get("count") > 12);
  const overview = costed.project(["region", "category", "margin"]).pivot("region", "category", "margin");
  return segments.sum("margin") + loyal.sum("quantity") + overview.sum("toys") + young.countDistinct("product");
}

let total = 0;
for (let round = 0; round < size; round++) total += report();
console.log(`size ${size}: ${total}`);
