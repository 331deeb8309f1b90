// The twin of bookings.at.
"use strict";

const DEFAULT_SIZE = 600;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

class Busy extends Error {}
class Declined extends Error {}

const BOOKINGS_IN_A_WAVE = 100;
const CURRENCIES = ["EUR", "USD", "GBP", "CHF"];

// The services.

class Supplier {
  /** @param {number} code */
  constructor(code) {
    this.code = code;
    this.currency = CURRENCIES[code % 4];
  }

  /** @param {number} trip @param {number} attempt */
  async quote(trip, attempt) {
    if ((trip * this.code + attempt) % 97 === 0) throw new Busy("try again");
    const amount = 5000 + ((trip * 7919 + this.code * 104729) % 20000);
    return { supplier: this.code, currency: this.currency, amount };
  }
}

const airlines = [3, 5, 7].map((code) => new Supplier(code));
const hotels = [2, 4, 9, 11].map((code) => new Supplier(code));

const exchange = {
  /** @param {string} currency */
  async percentFor(currency) {
    return 80 + 15 * (CURRENCIES.indexOf(currency) + 1);
  },
};

const bank = {
  takings: 0,

  /** @param {number} trip @param {number} amount */
  async authorize(trip, amount) {
    if (trip % 41 === 0) throw new Declined("no credit");
    return amount + Math.trunc(amount / 50);
  },

  /** @param {number} amount */
  async capture(amount) {
    this.takings += amount;
    return amount;
  },
};

const mailer = {
  sent: 0,

  /** @param {number} trip @param {number} amount */
  async confirm(trip, amount) {
    this.sent++;
    return (amount % 1000) + (trip % 7);
  },
};

// The agency.

/** @type {Map<string, Promise<number>>} */
const rates = new Map();
let retries = 0;

/** @param {string} currency */
function rateFor(currency) {
  let rate = rates.get(currency);
  if (rate === undefined) rates.set(currency, (rate = exchange.percentFor(currency)));
  return rate;
}

/** @param {Supplier} supplier @param {number} trip */
async function quoteFrom(supplier, trip) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await supplier.quote(trip, attempt);
    } catch (error) {
      if (!(error instanceof Busy)) throw error;
      retries++;
    }
  }
}

/** @param {Supplier} supplier @param {number} trip */
async function priceFrom(supplier, trip) {
  const quote = await quoteFrom(supplier, trip);
  const percent = await rateFor(quote.currency);
  return Math.trunc((quote.amount * percent) / 100);
}

/** @param {Supplier[]} suppliers @param {number} trip */
async function cheapest(suppliers, trip) {
  return Math.min(...(await Promise.all(suppliers.map((supplier) => priceFrom(supplier, trip)))));
}

/** @param {number} trip @param {number} amount */
async function pay(trip, amount) {
  const authorized = await bank.authorize(trip, amount);
  const captured = await bank.capture(authorized);
  return mailer.confirm(trip, captured);
}

/** @param {number} trip */
async function book(trip) {
  const [flight, night] = await Promise.all([cheapest(airlines, trip), cheapest(hotels, trip)]);
  try {
    return await pay(trip, flight + night * ((trip % 5) + 1));
  } catch (error) {
    if (error instanceof Declined) return 0;
    throw error;
  }
}

async function runWaves() {
  let total = 0;
  for (let wave = 1; wave <= size; wave++) {
    rates.clear();
    const bookings = Array.from({ length: BOOKINGS_IN_A_WAVE }, (_, i) =>
      book(wave * BOOKINGS_IN_A_WAVE + i + 1));
    for (const confirmation of await Promise.all(bookings)) total += confirmation;
  }
  console.log(`size ${size}: ${total} ${bank.takings} ${mailer.sent} ${retries}`);
}

runWaves();
