// The twin of dungeon.at. Traits are mixins, and a tag is a class or, across classes, a getter.
"use strict";

const DEFAULT_SIZE = 60;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const [ROOMS, TURNS, POPULATION] = [40, 60, 240];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

// Traits.

/** @typedef {new (...parameters: any[]) => any} Class */

/** @type {(Base: Class) => Class} */
const Walking = (Base) => class extends Base {
  move() {
    this.room = (this.room + ROOMS + this.speed * (random(3) - 1)) % ROOMS;
  }
};

/** @type {(Base: Class) => Class} */
const Fighting = (Base) => class extends Base {
  damageTo() {
    return this.strength + random(4);
  }

  /** @this {any} @param {Being} target */
  attack(target) {
    target.suffer(this.damageTo(target));
  }
};

/** @type {(Base: Class) => Class} */
const Collecting = (Base) => class extends Base {
  gold = 0;

  /** @param {Thing} item */
  take(item) {
    if (item instanceof Coins) this.gold += item.worth;
    if (item instanceof Potion) this.health += item.worth;
    item.health = 0;
  }
};

// Things.

class Thing {
  /** @param {number} health */
  constructor(health) {
    this.room = random(ROOMS);
    this.health = health;
  }

  get isGone() { return this.health <= 0; }
  get isUndead() { return false; }
  get isFlying() { return false; }
  act() {}
  score() { return 0; }
}

class Item extends Thing {
  constructor() { super(1); }
}

class Coins extends Item {
  worth = random(50) + 1;
}

class Potion extends Item {
  get worth() { return 25; }
}

class Being extends Fighting(Walking(Thing)) {
  /** @param {number} health @param {number} strength */
  constructor(health, strength) {
    super(health);
    this.strength = strength;
  }

  get speed() { return 1; }
  /** @param {number} damage */
  suffer(damage) { this.health -= damage; }
  score() { return this.health; }

  /** @param {Thing[]} neighbours */
  act(neighbours) {
    const foe = neighbours.find((other) => this.isFoe(other) && !other.isGone);
    if (foe === undefined) this.move();
    else this.attack(foe);
  }
}

class Adventurer extends Collecting(Being) {
  /** @param {Thing} other @returns {boolean} */
  isFoe(other) { return other instanceof Beast; }
  score() { return super.score() + this.gold; }

  /** @param {Thing[]} neighbours */
  act(neighbours) {
    for (const other of neighbours) {
      if (other instanceof Item && !other.isGone) this.take(other);
    }
    super.act(neighbours);
  }
}

class Knight extends Adventurer {
  constructor() { super(220, 7); }
  /** @param {number} damage */
  suffer(damage) { super.suffer(damage - 2); }
  /** @param {Thing} other */
  isFoe(other) { return super.isFoe(other) && !other.isFlying; }
}

class Priest extends Adventurer {
  constructor() { super(160, 4); }

  /** @param {Thing} target */
  damageTo(target) {
    const damage = super.damageTo(target);
    return target.isUndead ? 3 * damage : damage;
  }
}

class Beast extends Being {
  /** @param {Thing} other */
  isFoe(other) { return other instanceof Adventurer; }
}

class Goblin extends Collecting(Beast) {
  constructor() { super(60, 3); }
  score() { return super.score() + this.gold; }

  /** @param {Thing[]} neighbours */
  act(neighbours) {
    const loot = neighbours.find((other) => other instanceof Coins && !other.isGone);
    if (loot === undefined) super.act(neighbours);
    else this.take(loot);
  }
}

class Skeleton extends Beast {
  constructor() { super(90, 4); }
  get isUndead() { return true; }
}

class Bat extends Beast {
  constructor() { super(30, 2); }
  get speed() { return 3; }
  get isFlying() { return true; }
}

class Vampire extends Bat {
  get isUndead() { return true; }

  /** @param {Being} target */
  attack(target) {
    super.attack(target);
    this.health += 2;
  }
}

/** @type {Class[]} */
const KINDS = [Knight, Priest, Goblin, Skeleton, Bat, Vampire, Coins, Coins, Potion];

function spawn() {
  return new KINDS[random(KINDS.length)]();
}

function play() {
  /** @type {any[]} */
  let things = [];
  for (let turn = 0; turn < TURNS; turn++) {
    while (things.length < POPULATION) things.push(spawn());
    const rooms = Array.from({ length: ROOMS }, () => /** @type {any[]} */ ([]));
    for (const thing of things) rooms[thing.room].push(thing);
    for (const neighbours of rooms) {
      for (const thing of neighbours) if (!thing.isGone) thing.act(neighbours);
    }
    things = things.filter((thing) => !thing.isGone);
  }
  return things.reduce((sum, thing) => sum + thing.score(), 0);
}

let total = 0;
for (let game = 0; game < size; game++) total += play();
console.log(`size ${size}: ${total}`);
