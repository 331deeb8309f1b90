// The twin of compiler.at.
"use strict";

const DEFAULT_SIZE = 450;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const MODULUS = 10007;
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

// The programs.

const VARIABLES = ["alpha", "beta", "gamma", "delta", "omega"];

/** @param {number} depth @returns {string} */
function writeExpression(depth) {
  const form = random(depth === 0 ? 2 : 9);
  if (form === 0) return String(random(100));
  if (form === 1) return pick(VARIABLES);
  const left = writeExpression(depth - 1);
  if (form === 2) return `${pick(["-", "!"])} ${left}`;
  return `( ${left} ${pick(["+", "-", "*", "+", "<", "==", "&&", "||"])} ${writeExpression(depth - 1)} )`;
}

/** @param {number} length @param {number} depth @returns {string} */
function writeBlock(length, depth) {
  return `{ ${Array.from({ length }, () => writeStatement(depth)).join(" ")} }`;
}

/** @param {number} depth */
function writeStatement(depth) {
  const form = random(depth === 0 ? 3 : 5);
  if (form < 2) return `${pick(VARIABLES)} = ${writeExpression(3)} ;`;
  if (form === 2) return `print ${writeExpression(3)} ;`;
  if (form === 3) return `if ${writeExpression(2)} ${writeBlock(2, depth - 1)} else ${writeBlock(1, depth - 1)}`;
  return `repeat ${random(4) + 2} ${writeBlock(3, depth - 1)}`;
}

// The machine.

/** @typedef {{ execute(machine: Machine): void }} Instruction */

class Machine {
  /** @type {number[]} */
  stack = [];
  next = 0;
  output = 0;

  /** @param {number} length */
  constructor(length) { this.variables = Array.from({ length }, (_, i) => i + 1); }

  /** @param {Instruction[]} code */
  run(code) {
    while (this.next < code.length) code[this.next++].execute(this);
    return this.output;
  }
}

class Push {
  /** @param {number} value */
  constructor(value) { this.value = value; }
  /** @param {Machine} machine */
  execute(machine) { machine.stack.push(this.value); }
}

class Load {
  /** @param {number} slot */
  constructor(slot) { this.slot = slot; }
  /** @param {Machine} machine */
  execute(machine) { machine.stack.push(machine.variables[this.slot]); }
}

class Store {
  /** @param {number} slot */
  constructor(slot) { this.slot = slot; }
  /** @param {Machine} machine */
  execute(machine) { machine.variables[this.slot] = machine.stack.pop(); }
}

class Output {
  /** @param {Machine} machine */
  execute(machine) { machine.output = (machine.output * 31 + machine.stack.pop()) % MODULUS; }
}

class Jump {
  target = 0;
  /** @param {Machine} machine */
  execute(machine) { machine.next = this.target; }
}

class JumpIfZero {
  target = 0;
  /** @param {Machine} machine */
  execute(machine) { if (machine.stack.pop() === 0) machine.next = this.target; }
}

class Unary {
  /** @param {Tree} node */
  constructor(node) { this.node = node; }
  /** @param {Machine} machine */
  execute({ stack }) { stack.push(this.node.compute(stack.pop())); }
}

class Binary {
  /** @param {Tree} node */
  constructor(node) { this.node = node; }

  /** @param {Machine} machine */
  execute({ stack }) {
    const right = stack.pop();
    stack.push(this.node.compute(stack.pop(), right));
  }
}

class Emitter {
  /** @type {Instruction[]} */
  code = [];
  /** @type {Map<string, number>} */
  slots = new Map();

  get here() { return this.code.length; }

  /** @template {Instruction} T @param {T} instruction */
  add(instruction) {
    this.code.push(instruction);
    return instruction;
  }

  /** @param {string} name */
  slotOf(name) {
    let slot = this.slots.get(name);
    if (slot === undefined) this.slots.set(name, (slot = this.slots.size));
    return slot;
  }
}

// The nodes.

/** @typedef {any} Tree A node of any kind. */

class Literal {
  /** @param {number} value */
  constructor(value) { this.value = value; }
  fold() { return this; }
  /** @param {Emitter} out */
  emit(out) { out.add(new Push(this.value)); }
}

class Variable {
  /** @param {string} name */
  constructor(name) { this.name = name; }
  fold() { return this; }
  /** @param {Emitter} out */
  emit(out) { out.add(new Load(out.slotOf(this.name))); }
}

class Prefix {
  /** @param {Tree} operand */
  constructor(operand) { this.operand = operand; }

  /** @param {Emitter} out */
  emit(out) {
    this.operand.emit(out);
    out.add(new Unary(this));
  }

  /** @this {Tree} @returns {Tree} */
  fold() {
    const inner = this.operand.fold();
    return inner instanceof Literal ? new Literal(this.compute(inner.value)) : new this.constructor(inner);
  }
}

class Negation extends Prefix {
  /** @param {number} a */
  compute(a) { return 0 - a; }
}

class Not extends Prefix {
  /** @param {number} a */
  compute(a) { return a === 0 ? 1 : 0; }
}

class Infix {
  /** @param {Tree} left @param {Tree} right */
  constructor(left, right) {
    this.left = left;
    this.right = right;
  }

  /** @param {Emitter} out */
  emit(out) {
    this.left.emit(out);
    this.right.emit(out);
    out.add(new Binary(this));
  }

  /** @this {Tree} @returns {Tree} */
  fold() {
    const a = this.left.fold();
    const b = this.right.fold();
    if (a instanceof Literal && b instanceof Literal) return new Literal(this.compute(a.value, b.value));
    return new this.constructor(a, b);
  }
}

class Sum extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return ((a + b) % MODULUS) | 0; }
}

class Difference extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return ((a - b) % MODULUS) | 0; }
}

class Product extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return ((a * b) % MODULUS) | 0; }
}

class Less extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return a < b ? 1 : 0; }
}

class Equal extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return a === b ? 1 : 0; }
}

class And extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return a && b; }
}

class Or extends Infix {
  /** @param {number} a @param {number} b */
  compute(a, b) { return a || b; }
}

class Assignment {
  /** @param {string} name @param {Tree} source */
  constructor(name, source) {
    this.name = name;
    this.source = source;
  }

  fold() { return new Assignment(this.name, this.source.fold()); }

  /** @param {Emitter} out */
  emit(out) {
    this.source.emit(out);
    out.add(new Store(out.slotOf(this.name)));
  }
}

class Print {
  /** @param {Tree} subject */
  constructor(subject) { this.subject = subject; }
  fold() { return new Print(this.subject.fold()); }

  /** @param {Emitter} out */
  emit(out) {
    this.subject.emit(out);
    out.add(new Output());
  }
}

class Block {
  /** @param {Tree[]} statements */
  constructor(statements) { this.statements = statements; }
  fold() { return new Block(this.statements.map((statement) => statement.fold())); }
  /** @param {Emitter} out */
  emit(out) { for (const statement of this.statements) statement.emit(out); }
}

class Choice {
  /** @param {Tree} test @param {Tree} yes @param {Tree} no */
  constructor(test, yes, no) {
    this.test = test;
    this.yes = yes;
    this.no = no;
  }

  fold() {
    const known = this.test.fold();
    if (known instanceof Literal) return (known.value === 0 ? this.no : this.yes).fold();
    return new Choice(known, this.yes.fold(), this.no.fold());
  }

  /** @param {Emitter} out */
  emit(out) {
    this.test.emit(out);
    const toNo = out.add(new JumpIfZero());
    this.yes.emit(out);
    const toEnd = out.add(new Jump());
    toNo.target = out.here;
    this.no.emit(out);
    toEnd.target = out.here;
  }
}

class Repetition {
  /** @param {Tree} count @param {Tree} body */
  constructor(count, body) {
    this.count = count;
    this.body = body;
  }

  fold() { return new Repetition(this.count.fold(), this.body.fold()); }

  /** @param {Emitter} out */
  emit(out) {
    const counter = new Variable(`counter${out.here}`);
    new Assignment(counter.name, this.count).emit(out);
    const start = out.here;
    counter.emit(out);
    const toEnd = out.add(new JumpIfZero());
    this.body.emit(out);
    new Assignment(counter.name, new Difference(counter, new Literal(1))).emit(out);
    out.add(new Jump()).target = start;
    toEnd.target = out.here;
  }
}

// The parser.

const PREFIXES = new Map([["-", Negation], ["!", Not]]);
const INFIXES = new Map([
  ["+", Sum], ["-", Difference], ["*", Product], ["<", Less], ["==", Equal], ["&&", And], ["||", Or],
]);

class Parser {
  position = 0;

  /** @param {string} source */
  constructor(source) { this.tokens = source.split(" "); }
  take() { return this.tokens[this.position++]; }

  /** @param {string} token */
  accept(token) {
    if (this.tokens[this.position] !== token) return false;
    this.position++;
    return true;
  }

  /** @param {string} token */
  expect(token) { if (!this.accept(token)) throw new Error(`expected ${token}`); }

  /** @param {string} token @param {Tree} node */
  closedBy(token, node) {
    this.expect(token);
    return node;
  }

  /** @returns {Tree} */
  expression() {
    const token = this.take();
    if (token === "(") {
      const left = this.expression();
      const Kind = INFIXES.get(this.take());
      return this.closedBy(")", new Kind(left, this.expression()));
    }
    if (PREFIXES.has(token)) return new (PREFIXES.get(token))(this.expression());
    return /^[0-9]+$/.test(token) ? new Literal(Number(token)) : new Variable(token);
  }

  block() {
    const statements = [];
    this.expect("{");
    while (!this.accept("}")) statements.push(this.statement());
    return new Block(statements);
  }

  /** @returns {Tree} */
  statement() {
    const word = this.take();
    if (word === "print") return this.closedBy(";", new Print(this.expression()));
    if (word === "if") return new Choice(this.expression(), this.closedBy("else", this.block()), this.block());
    if (word === "repeat") return new Repetition(this.expression(), this.block());
    this.expect("=");
    return this.closedBy(";", new Assignment(word, this.expression()));
  }
}

let instructions = 0;
let total = 0;
for (let round = 0; round < size; round++) {
  const out = new Emitter();
  new Parser(writeBlock(30, 3)).block().fold().emit(out);
  instructions += out.code.length;
  total += new Machine(out.slots.size).run(out.code);
}
console.log(`size ${size}: ${instructions} ${total}`);
