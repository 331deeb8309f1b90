// The twin of richards.at.
"use strict";

const DEFAULT_SIZE = 300;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

const [IDLER, WORKER, HANDLER_A, HANDLER_B, DEVICE_A, DEVICE_B] = [0, 1, 2, 3, 4, 5];
const [DEVICE_PACKET, WORK_PACKET] = [1, 2];
const DATA_LENGTH = 4;
const FEEDBACK_BITS = 0xd008;

/** @typedef {{ step(packet: Packet): Task }} Behaviour */

class Packet {
  /** @param {Packet} link @param {number} address @param {number} kind */
  constructor(link, address, kind) {
    this.link = link;
    this.address = address;
    this.kind = kind;
    this.datum = 0;
    this.data = [0, 0, 0, 0];
  }
}

/** @param {Packet} packet @param {Packet} queue */
function append(packet, queue) {
  packet.link = null;
  if (queue === null) return packet;
  let last = queue;
  while (last.link !== null) last = last.link;
  last.link = packet;
  return queue;
}

class Task {
  /**
   * @param {Task} link @param {number} address @param {number} priority
   * @param {Packet} input @param {Behaviour} behaviour
   */
  constructor(link, address, priority, input, behaviour) {
    this.link = link;
    this.address = address;
    this.priority = priority;
    this.input = input;
    this.behaviour = behaviour;
    this.pending = input !== null;
    this.waiting = address !== IDLER;
    this.held = false;
  }

  isBlocked() { return this.held || (this.waiting && !this.pending); }

  /** @param {Packet} packet @param {Task} sender */
  accept(packet, sender) {
    if (this.input === null) {
      this.input = packet;
      this.pending = true;
      return this.priority > sender.priority ? this : sender;
    }
    this.input = append(packet, this.input);
    return sender;
  }

  run() {
    let packet = null;
    if (this.waiting && this.pending) {
      packet = this.input;
      this.input = packet.link;
      this.pending = this.input !== null;
      this.waiting = false;
    }
    return this.behaviour.step(packet);
  }
}

class Scheduler {
  /** @type {Task[]} */
  tasks = [null, null, null, null, null, null];
  /** @type {Task} */
  first = null;
  /** @type {Task} */
  current = null;
  queued = 0;
  holds = 0;

  /**
   * @param {number} address @param {number} priority
   * @param {Packet} input @param {Behaviour} behaviour
   */
  add(address, priority, input, behaviour) {
    this.first = new Task(this.first, address, priority, input, behaviour);
    this.tasks[address] = this.first;
  }

  hold() {
    this.holds++;
    this.current.held = true;
    return this.current.link;
  }

  wait() {
    this.current.waiting = true;
    return this.current;
  }

  /** @param {number} address */
  release(address) {
    const task = this.tasks[address];
    task.held = false;
    return task.priority > this.current.priority ? task : this.current;
  }

  /** @param {Packet} packet */
  queue(packet) {
    const task = this.tasks[packet.address];
    this.queued++;
    packet.link = null;
    packet.address = this.current.address;
    return task.accept(packet, this.current);
  }

  schedule() {
    this.current = this.first;
    while (this.current !== null) {
      this.current = this.current.isBlocked() ? this.current.link : this.current.run();
    }
  }
}

class Idler {
  control = 1;
  count = 10000;

  /** @param {Scheduler} scheduler */
  constructor(scheduler) { this.scheduler = scheduler; }

  step() {
    if (--this.count === 0) return this.scheduler.hold();
    const even = (this.control & 1) === 0;
    this.control >>= 1;
    if (even) return this.scheduler.release(DEVICE_A);
    this.control ^= FEEDBACK_BITS;
    return this.scheduler.release(DEVICE_B);
  }
}

class Worker {
  destination = HANDLER_A;
  letter = 0;

  /** @param {Scheduler} scheduler */
  constructor(scheduler) { this.scheduler = scheduler; }

  /** @param {Packet} packet */
  step(packet) {
    if (packet === null) return this.scheduler.wait();
    this.destination = this.destination === HANDLER_A ? HANDLER_B : HANDLER_A;
    packet.address = this.destination;
    packet.datum = 0;
    for (let i = 0; i < DATA_LENGTH; i++) {
      this.letter = (this.letter % 26) + 1;
      packet.data[i] = 64 + this.letter;
    }
    return this.scheduler.queue(packet);
  }
}

class Handler {
  /** @type {Packet} */
  work = null;
  /** @type {Packet} */
  devices = null;

  /** @param {Scheduler} scheduler */
  constructor(scheduler) { this.scheduler = scheduler; }

  /** @param {Packet} packet */
  step(packet) {
    if (packet !== null) {
      if (packet.kind === WORK_PACKET) this.work = append(packet, this.work);
      else this.devices = append(packet, this.devices);
    }
    if (this.work === null) return this.scheduler.wait();
    return this.work.datum >= DATA_LENGTH ? this.returnWork() : this.sendDatum();
  }

  returnWork() {
    const finished = this.work;
    this.work = finished.link;
    return this.scheduler.queue(finished);
  }

  sendDatum() {
    if (this.devices === null) return this.scheduler.wait();
    const carrier = this.devices;
    this.devices = carrier.link;
    carrier.datum = this.work.data[this.work.datum++];
    return this.scheduler.queue(carrier);
  }
}

class Device {
  /** @type {Packet} */
  kept = null;

  /** @param {Scheduler} scheduler */
  constructor(scheduler) { this.scheduler = scheduler; }

  /** @param {Packet} packet */
  step(packet) {
    if (packet !== null) {
      this.kept = packet;
      return this.scheduler.hold();
    }
    if (this.kept === null) return this.scheduler.wait();
    const finished = this.kept;
    this.kept = null;
    return this.scheduler.queue(finished);
  }
}

/** @type {(count: number, address: number, kind: number) => Packet} */
function packets(count, address, kind) {
  return count > 0 ? new Packet(packets(count - 1, address, kind), address, kind) : null;
}

function simulate() {
  const scheduler = new Scheduler();
  scheduler.add(IDLER, 0, null, new Idler(scheduler));
  scheduler.add(WORKER, 1000, packets(2, WORKER, WORK_PACKET), new Worker(scheduler));
  scheduler.add(HANDLER_A, 2000, packets(3, DEVICE_A, DEVICE_PACKET), new Handler(scheduler));
  scheduler.add(HANDLER_B, 3000, packets(3, DEVICE_B, DEVICE_PACKET), new Handler(scheduler));
  scheduler.add(DEVICE_A, 4000, null, new Device(scheduler));
  scheduler.add(DEVICE_B, 5000, null, new Device(scheduler));
  scheduler.schedule();
  return check(scheduler.queued, 23246) + check(scheduler.holds, 9297);
}

let total = 0;
for (let round = 0; round < size; round++) total += simulate();
console.log(`size ${size}: ${total}`);
