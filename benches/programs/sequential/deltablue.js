// The twin of deltablue.at.
"use strict";

const DEFAULT_SIZE = 1500;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const [REQUIRED, PREFERRED, STRONG_DEFAULT, NORMAL, WEAKEST] = [1, 3, 4, 5, 6];
const [UNSATISFIED, FORWARD, BACKWARD] = [1, 2, 3];

/** @typedef {Stay | Edit | Equality | Scale} Constraint */

class Variable {
  /** @param {number} value */
  constructor(value) {
    this.value = value;
    /** @type {Constraint[]} */
    this.constraints = [];
    /** @type {Constraint} */
    this.determinedBy = null;
    this.mark = 0;
    this.walkStrength = WEAKEST;
    this.stay = true;
  }

  /** @param {Constraint} constraint */
  detach(constraint) {
    this.constraints.splice(this.constraints.indexOf(constraint), 1);
    if (this.determinedBy === constraint) this.determinedBy = null;
  }

  /** @param {(consumer: Constraint) => void} action */
  eachConsumer(action) {
    for (const constraint of this.constraints) {
      if (constraint !== this.determinedBy && constraint.isSatisfied()) action(constraint);
    }
  }
}

class Planner {
  lastMark = 0;

  newMark() { return ++this.lastMark; }

  /** @param {Constraint} constraint */
  add(constraint) {
    constraint.attach();
    this.satisfyAll(constraint);
    return constraint;
  }

  /** @param {Constraint} constraint */
  satisfyAll(constraint) {
    const mark = this.newMark();
    let overridden = constraint;
    while (overridden !== null) overridden = this.satisfy(overridden, mark);
  }

  /** @param {Constraint} constraint @param {number} mark */
  satisfy(constraint, mark) {
    constraint.chooseMethod(mark);
    if (!constraint.isSatisfied()) {
      check(constraint.strength === REQUIRED, false);
      return null;
    }
    constraint.markInputs(mark);
    const output = constraint.output();
    const overridden = output.determinedBy;
    if (overridden !== null) overridden.unsatisfy();
    output.determinedBy = constraint;
    this.propagate(constraint, mark);
    output.mark = mark;
    return overridden;
  }

  /** @param {Constraint} constraint @param {number} mark */
  propagate(constraint, mark) {
    const todo = [constraint];
    while (todo.length > 0) {
      const next = todo.pop();
      check(next.output().mark === mark, false);
      next.recalculate();
      next.output().eachConsumer((consumer) => todo.push(consumer));
    }
  }

  /** @param {Constraint} constraint */
  remove(constraint) {
    const output = constraint.isSatisfied() ? constraint.output() : null;
    constraint.unsatisfy();
    constraint.detach();
    if (output === null) return;
    const unsatisfied = this.retract(output);
    for (let strength = REQUIRED; strength <= WEAKEST; strength++) {
      for (const other of unsatisfied) if (other.strength === strength) this.satisfyAll(other);
    }
  }

  /** @param {Variable} output */
  retract(output) {
    output.determinedBy = null;
    output.walkStrength = WEAKEST;
    output.stay = true;
    const unsatisfied = [];
    const todo = [output];
    while (todo.length > 0) {
      const variable = todo.pop();
      for (const constraint of variable.constraints) {
        if (!constraint.isSatisfied()) unsatisfied.push(constraint);
      }
      variable.eachConsumer((consumer) => {
        consumer.recalculate();
        todo.push(consumer.output());
      });
    }
    return unsatisfied;
  }

  /** @param {Constraint} edit */
  plan(edit) {
    const mark = this.newMark();
    const steps = [];
    const todo = edit.isSatisfied() ? [edit] : [];
    while (todo.length > 0) {
      const next = todo.pop();
      const output = next.output();
      if (output.mark !== mark && next.inputsKnown(mark)) {
        steps.push(next);
        output.mark = mark;
        output.eachConsumer((consumer) => todo.push(consumer));
      }
    }
    return steps;
  }
}

class Unary {
  /** @param {Variable} variable @param {number} strength */
  constructor(variable, strength) {
    this.variable = variable;
    this.strength = strength;
    this.satisfied = false;
  }

  attach() { this.variable.constraints.push(this); }
  detach() { this.variable.detach(this); }
  isSatisfied() { return this.satisfied; }
  unsatisfy() { this.satisfied = false; }
  output() { return this.variable; }
  markInputs() {}
  inputsKnown() { return true; }
  isInput() { return false; }
  execute() {}

  /** @param {number} mark */
  chooseMethod(mark) {
    this.satisfied = this.variable.mark !== mark && this.strength < this.variable.walkStrength;
  }

  recalculate() {
    this.variable.walkStrength = this.strength;
    this.variable.stay = !this.isInput();
    if (this.variable.stay) this.execute();
  }
}

class Stay extends Unary {}

class Edit extends Unary {
  isInput() { return true; }
}

class Binary {
  /** @param {Variable} first @param {Variable} second @param {number} strength */
  constructor(first, second, strength) {
    this.first = first;
    this.second = second;
    this.strength = strength;
    this.direction = UNSATISFIED;
  }

  attach() {
    this.first.constraints.push(this);
    this.second.constraints.push(this);
  }

  detach() {
    this.first.detach(this);
    this.second.detach(this);
  }

  isSatisfied() { return this.direction !== UNSATISFIED; }
  unsatisfy() { this.direction = UNSATISFIED; }
  input() { return this.direction === FORWARD ? this.first : this.second; }
  output() { return this.direction === FORWARD ? this.second : this.first; }
  inputsStay() { return this.input().stay; }
  execute() {}

  /** @param {number} mark */
  markInputs(mark) { this.input().mark = mark; }

  /** @param {number} mark */
  inputsKnown(mark) {
    const source = this.input();
    return source.mark === mark || source.stay || source.determinedBy === null;
  }

  /** @param {number} mark */
  chooseMethod(mark) {
    const { first, second } = this;
    const forward =
      first.mark === mark || (second.mark !== mark && first.walkStrength <= second.walkStrength);
    this.direction = forward ? FORWARD : BACKWARD;
    const target = this.output();
    if (target.mark === mark || this.strength >= target.walkStrength) this.unsatisfy();
  }

  recalculate() {
    const target = this.output();
    target.walkStrength = Math.max(this.strength, this.input().walkStrength);
    target.stay = this.inputsStay();
    if (target.stay) this.execute();
  }
}

class Equality extends Binary {
  execute() { this.output().value = this.input().value; }
}

class Scale extends Binary {
  /**
   * @param {Variable} first @param {Variable} scale @param {Variable} offset
   * @param {Variable} second @param {number} strength
   */
  constructor(first, scale, offset, second, strength) {
    super(first, second, strength);
    this.scale = scale;
    this.offset = offset;
  }

  attach() {
    super.attach();
    this.scale.constraints.push(this);
    this.offset.constraints.push(this);
  }

  detach() {
    super.detach();
    this.scale.detach(this);
    this.offset.detach(this);
  }

  /** @param {number} mark */
  markInputs(mark) {
    super.markInputs(mark);
    this.scale.mark = mark;
    this.offset.mark = mark;
  }

  inputsStay() { return super.inputsStay() && this.scale.stay && this.offset.stay; }

  execute() {
    if (this.direction === FORWARD) {
      this.second.value = this.first.value * this.scale.value + this.offset.value;
    } else {
      this.first.value = Math.trunc((this.second.value - this.offset.value) / this.scale.value);
    }
  }
}

/** @param {number} length */
function chain(length) {
  const planner = new Planner();
  const variables = Array.from({ length: length + 1 }, () => new Variable(0));
  const [first, last] = [variables[0], variables[length]];
  for (let i = 0; i < length; i++) {
    planner.add(new Equality(variables[i], variables[i + 1], REQUIRED));
  }
  planner.add(new Stay(last, STRONG_DEFAULT));
  const edit = planner.add(new Edit(first, PREFERRED));
  const plan = planner.plan(edit);
  for (let value = 1; value <= 100; value++) {
    first.value = value;
    for (const step of plan) step.execute();
    check(last.value, value);
  }
  planner.remove(edit);
  return last.value;
}

/** @param {Planner} planner @param {Variable} variable @param {number} value */
function change(planner, variable, value) {
  const edit = planner.add(new Edit(variable, PREFERRED));
  const plan = planner.plan(edit);
  for (let time = 0; time < 10; time++) {
    variable.value = value;
    for (const step of plan) step.execute();
  }
  planner.remove(edit);
}

/** @param {number} length */
function projection(length) {
  const planner = new Planner();
  const [scale, offset] = [new Variable(10), new Variable(1000)];
  const sources = Array.from({ length }, (_, i) => new Variable(i + 1));
  const targets = sources.map((source) => {
    const target = new Variable(source.value);
    planner.add(new Stay(source, NORMAL));
    planner.add(new Scale(source, scale, offset, target, REQUIRED));
    return target;
  });
  change(planner, sources[length - 1], 17);
  check(targets[length - 1].value, 1170);
  change(planner, targets[length - 1], 1050);
  check(sources[length - 1].value, 5);
  change(planner, scale, 5);
  for (let i = 1; i < length; i++) check(targets[i - 1].value, i * 5 + 1000);
  change(planner, offset, 2000);
  for (let i = 1; i < length; i++) check(targets[i - 1].value, i * 5 + 2000);
  return targets[0].value;
}

let total = 0;
for (let round = 0; round < size; round++) total += chain(100) + projection(100);
console.log(`size ${size}: ${total}`);
