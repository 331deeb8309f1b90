// The twin of big_numbers.at.
"use strict";

const DEFAULT_SIZE = 50;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const SMALL_PRIMES = [3n, 5n, 7n, 11n, 13n, 17n, 19n, 23n, 29n, 31n, 37n, 41n, 43n, 47n];
const WITNESSES = [2n, 3n, 5n, 7n, 11n];
const PUBLIC_EXPONENT = 65537n;
const MODULUS = 1000000007n;
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

// Signatures.

/** @param {bigint} base @param {bigint} exponent @param {bigint} modulus */
function power(base, exponent, modulus) {
  let result = 1n;
  while (exponent > 0n) {
    if (exponent & 1n) result = (result * base) % modulus;
    base = (base * base) % modulus;
    exponent >>= 1n;
  }
  return result;
}

/** @param {bigint} value @param {bigint} modulus */
function inverse(value, modulus) {
  let [remainder, nextRemainder, factor, nextFactor] = [modulus, value, 0n, 1n];
  while (nextRemainder !== 0n) {
    const quotient = remainder / nextRemainder;
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

/** @param {bigint} candidate @param {bigint} witness */
function passes(candidate, witness) {
  let odd = candidate - 1n;
  let halvings = 0;
  for (; (odd & 1n) === 0n; halvings++) odd >>= 1n;
  let x = power(witness, odd, candidate);
  if (x === 1n) return true;
  for (; halvings > 1 && x !== candidate - 1n; halvings--) x = (x * x) % candidate;
  return x === candidate - 1n;
}

/** @param {bigint} candidate */
function isPrime(candidate) {
  return SMALL_PRIMES.every((prime) => candidate % prime !== 0n)
    && WITNESSES.every((witness) => passes(candidate, witness));
}

function randomPrime() {
  let candidate = 1n;
  for (let i = 0; i < 12; i++) candidate = candidate * 65536n + BigInt(random(65536));
  candidate = 2n * candidate + 1n;
  while (candidate % PUBLIC_EXPONENT === 1n || !isPrime(candidate)) candidate += 2n;
  return candidate;
}

function signatures() {
  const [p, q] = [randomPrime(), randomPrime()];
  const modulus = p * q;
  const secret = inverse(PUBLIC_EXPONENT, (p - 1n) * (q - 1n));
  let sum = 0n;
  for (let i = 0; i < 8; i++) {
    const message = modulus / BigInt(random(1000) + 2);
    const signature = power(message, secret, modulus);
    if (power(signature, PUBLIC_EXPONENT, modulus) === message) sum += signature % MODULUS;
  }
  return sum;
}

// A loan.

/** @param {bigint} a @param {bigint} b */
function gcd(a, b) {
  while (b !== 0n) [a, b] = [b, a % b];
  return a < 0n ? -a : a;
}

class Rational {
  /** @param {bigint} above @param {bigint} below */
  constructor(above, below) {
    const common = gcd(above, below);
    this.numerator = above / common;
    this.denominator = below / common;
  }

  /** @param {Rational} other */
  minus(other) {
    const above = this.numerator * other.denominator - other.numerator * this.denominator;
    return new Rational(above, this.denominator * other.denominator);
  }

  /** @param {Rational} other */
  times(other) {
    return new Rational(this.numerator * other.numerator, this.denominator * other.denominator);
  }

  truncated() {
    return this.numerator / this.denominator;
  }
}

function remainingDebt() {
  const growth = new Rational(BigInt(1201 + random(9)), 1200n);
  const payment = new Rational(BigInt(100000 + random(1000)), 3n);
  let debt = new Rational(25000000n, 1n);
  for (let month = 0; month < 60; month++) debt = debt.times(growth).minus(payment);
  return debt.truncated();
}

// Digits.

/** @param {bigint} number */
function digitSum(number) {
  return [...number.toString()].reduce((sum, digit) => sum + Number(digit), 0);
}

/** @param {bigint} x @param {bigint} unit */
function arctanOfInverse(x, unit) {
  let sum = 0n;
  for (let term = unit / x, n = 1n; term !== 0n; term /= -x * x, n += 2n) sum += term / n;
  return sum;
}

/** @param {number} digits */
function pi(digits) {
  const unit = 10n ** BigInt(digits);
  return 16n * arctanOfInverse(5n, unit) - 4n * arctanOfInverse(239n, unit);
}

/** @param {number} n */
function fibonacci(n) {
  let [current, next] = [0n, 1n];
  for (let i = 0; i < n; i++) [current, next] = [next, current + next];
  return current;
}

let total = 0n;
for (let round = 0; round < size; round++) {
  total += signatures();
  total += remainingDebt();
  total += BigInt(digitSum(pi(500 + random(100))));
  for (let i = 0; i < 40; i++) total += fibonacci(500 + random(300)) % MODULUS;
}
console.log(`size ${size}: ${total}`);
