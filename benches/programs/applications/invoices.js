// The twin of invoices.at.
"use strict";

const DEFAULT_SIZE = 200;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const ORDERS_IN_A_BATCH = 200;
const NAMES = ["Ada Byron", "Alan Turing", "Grace Hopper", "Edsger Dijkstra", "Barbara Liskov"];
const CITIES = ["Brussels", "Ghent", "Lille", "Utrecht", "Aachen", "Luxembourg"];
const COUNTRIES = ["BE", "BE", "FR", "NL", "DE", "LU"];
const PRODUCTS = ["teapot", "kettle", '12" pan', "whisk", "apron", "bread knife", "sieve"];
const NOTES = [null, "Leave at the door", "Ring twice.\nThe bell is faint.", null, 'A "surprise"'];
const TAX_PERCENT = new Map([["BE", 21], ["FR", 20], ["NL", 21], ["DE", 19], ["LU", 17]]);
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @template T @param {T[]} choices */
function pick(choices) {
  return choices[random(choices.length)];
}

/** @template T @param {number} count @param {(index: number) => T} make */
function several(count, make) {
  const values = [];
  for (let i = 1; i <= count; i++) values.push(make(i));
  return values;
}

// The shop's side.

function makeCustomer() {
  const place = random(CITIES.length);
  return {
    name: pick(NAMES),
    isMember: random(3) === 0,
    address: {
      street: `Station Road ${random(200) + 1}`,
      city: CITIES[place],
      country: COUNTRIES[place],
    },
  };
}

function makeItem() {
  return {
    sku: `SKU-${1000 + random(9000)}`,
    title: pick(PRODUCTS),
    quantity: random(5) + 1,
    cents: random(9000) + 100,
    kilograms: (2 * random(40) + 1) / 8,
  };
}

/** @param {number} id */
function makeOrder(id) {
  return {
    id,
    customer: makeCustomer(),
    items: several(random(5) + 1, makeItem),
    coupons: several(random(3), () => `SAVE${5 * (random(3) + 1)}`),
    note: pick(NOTES),
  };
}

/** @typedef {ReturnType<typeof makeOrder>} Order */

/** @param {number} batch */
function makeRequest(batch) {
  const orders = several(ORDERS_IN_A_BATCH, (i) => makeOrder(batch * ORDERS_IN_A_BATCH + i));
  return JSON.stringify({ batch, orders });
}

// The service.

/** @template T @param {T[]} values @param {(value: T) => number} measure */
function sumOf(values, measure) {
  return values.reduce((sum, value) => sum + measure(value), 0);
}

/** @param {Order} order */
function discountPercent(order) {
  return (order.customer.isMember ? 5 : 0) + 3 * order.coupons.length;
}

/** @param {Order} order */
function invoiceFor(order) {
  const { address } = order.customer;
  const gross = sumOf(order.items, (item) => item.quantity * item.cents);
  const net = gross - Math.trunc((gross * discountPercent(order)) / 100);
  const weight = sumOf(order.items, (item) => item.quantity * item.kilograms);
  return {
    reference: `INV-${order.id}`,
    recipient: [order.customer.name, address.street, address.city].join("\n"),
    country: address.country,
    lines: order.items.map((item) => ({
      description: `${item.title} (${item.sku})`,
      amount: item.quantity * item.cents,
    })),
    totals: {
      goods: net,
      tax: Math.trunc((net * TAX_PERCENT.get(address.country)) / 100),
      shipping: 250 * Math.ceil(weight),
    },
    remark: order.note,
  };
}

/** @typedef {ReturnType<typeof invoiceFor>} Invoice */

/** @param {Invoice} invoice */
function amountDue({ totals }) {
  return totals.goods + totals.tax + totals.shipping;
}

/** @param {string} requestText */
function serve(requestText) {
  /** @type {{ batch: number, orders: Order[] }} */
  const request = JSON.parse(requestText);
  const invoices = request.orders.map(invoiceFor);
  /** @type {Map<string, number>} */
  const revenue = new Map();
  for (const invoice of invoices) {
    revenue.set(invoice.country, (revenue.get(invoice.country) ?? 0) + amountDue(invoice));
  }
  return JSON.stringify({ batch: request.batch, invoices, byCountry: Object.fromEntries(revenue) });
}

// The auditor.

/** @param {string} responseText */
function audit(responseText) {
  /** @type {{ invoices: Invoice[], byCountry: Record<string, number> }} */
  const response = JSON.parse(responseText);
  const remarks = response.invoices.filter((invoice) => invoice.remark !== null);
  return sumOf(response.invoices, amountDue) + response.byCountry.BE + remarks.length;
}

let characters = 0;
let audited = 0;
for (let batch = 1; batch <= size; batch++) {
  const request = makeRequest(batch);
  const response = serve(request);
  characters += request.length + response.length;
  audited += audit(response);
}
console.log(`size ${size}: ${characters} ${audited}`);
