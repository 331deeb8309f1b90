// The twin of evaluator.at.
"use strict";

const DEFAULT_SIZE = 100;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @typedef {{ evaluate(scope: Scope): any }} Tree */

class Scope {
  /** @param {string} name @param {any} value @param {Scope} outer */
  constructor(name, value, outer) {
    this.name = name;
    this.value = value;
    this.outer = outer;
  }

  /** @param {string} wanted @returns {any} */
  lookup(wanted) {
    return wanted === this.name ? this.value : this.outer.lookup(wanted);
  }
}

/** @type {(value: number) => Tree} */
const literal = (value) => ({ evaluate: () => value });
/** @type {(name: string) => Tree} */
const variable = (name) => ({ evaluate: (scope) => scope.lookup(name) });
/** @type {(a: Tree, b: Tree) => Tree} */
const plus = (a, b) => ({ evaluate: (scope) => a.evaluate(scope) + b.evaluate(scope) });
/** @type {(a: Tree, b: Tree) => Tree} */
const minus = (a, b) => ({ evaluate: (scope) => a.evaluate(scope) - b.evaluate(scope) });
/** @type {(a: Tree, b: Tree) => Tree} */
const modulo = (a, b) => ({ evaluate: (scope) => a.evaluate(scope) % b.evaluate(scope) });
/** @type {(a: Tree, b: Tree) => Tree} */
const less = (a, b) => ({ evaluate: (scope) => a.evaluate(scope) < b.evaluate(scope) });

/** @type {(test: Tree, yes: Tree, no: Tree) => Tree} */
const choice = (test, yes, no) => ({
  evaluate: (scope) => (test.evaluate(scope) ? yes : no).evaluate(scope),
});

/** @type {(parameter: string, body: Tree) => Tree} */
const lambda = (parameter, body) => ({
  evaluate: (scope) => (/** @type {any} */ value) =>
    body.evaluate(new Scope(parameter, value, scope)),
});

/** @type {(callee: Tree, argument: Tree) => Tree} */
const call = (callee, argument) => ({
  evaluate: (scope) => callee.evaluate(scope)(argument.evaluate(scope)),
});

/** @type {(name: string, definition: Tree, body: Tree) => Tree} */
const letrec = (name, definition, body) => ({
  evaluate(scope) {
    const inner = new Scope(name, null, scope);
    inner.value = definition.evaluate(inner);
    return body.evaluate(inner);
  },
});

const [n, a, b] = [variable("n"), variable("a"), variable("b")];
/** @type {(argument: Tree) => Tree} */
const fib = (argument) => call(variable("fib"), argument);
/** @type {(first: Tree, second: Tree) => Tree} */
const gcd = (first, second) => call(call(variable("gcd"), first), second);

const program = letrec("fib",
  lambda("n", choice(less(n, literal(2)), n,
    plus(fib(minus(n, literal(1))), fib(minus(n, literal(2)))))),
  letrec("gcd",
    lambda("a", lambda("b", choice(less(b, literal(1)), a, gcd(b, modulo(a, b))))),
    gcd(fib(literal(24)), fib(variable("input")))));

let total = 0;
for (let round = 1; round <= size; round++) {
  total += program.evaluate(new Scope("input", (round % 12) + 1, null));
}
console.log(`size ${size}: ${total}`);
