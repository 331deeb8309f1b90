// Discovery, far references and futures for Node.js. An `iat` child process, running bridge.at,
// does the networking; that file describes the lines between the two.
"use strict";

const { spawn } = require("node:child_process");
const path = require("node:path");
const readline = require("node:readline");

/** @typedef {{ readonly selector: string, readonly parameters: readonly unknown[] }} Message */
/** @typedef {{ cancel(): void }} Subscription */
/** @typedef {Record<string, (...parameters: any[]) => unknown>} Methods */
/** @typedef {"oneway" | "twoway"} Mode */
/** @typedef {{ iat?: string, flags?: string[] }} Options */

/**
 * The result of a two-way message. It is a promise, so it can also be awaited.
 * @template T
 * @extends {Promise<T>}
 */
class Future extends Promise {
  /**
   * @template U
   * @param {(value: T) => U} onValue
   * @param {(error: Error) => U} [onRuin]
   */
  whenBecomes(onValue, onRuin) {
    return /** @type {Future<Awaited<U>>} */ (this.then(onValue, onRuin));
  }
}

/** An object of this process that others can send messages to. It is passed by reference. */
class RemoteInterface {
  /** @param {Methods} methods */
  constructor(methods) {
    this.methods = methods;
    this.number = nextNumber();
  }
}

/** An object of another process. Messages to it wait while that is out of reach. */
class FarReference {
  /** @param {number} number */
  constructor(number) {
    this.number = number;
  }

  /**
   * @overload
   * @param {Message} message
   * @param {"twoway"} mode
   * @returns {Future<any>}
   */
  /**
   * @overload
   * @param {Message} message
   * @param {"oneway"} [mode]
   * @returns {undefined}
   */
  /**
   * @param {Message} message
   * @param {Mode} [mode]
   */
  asyncSend(message, mode) {
    return asyncSend(this, message, mode);
  }
}

/** @type {Options} */
let options = {};
/** @type {import("node:stream").Writable | undefined} */
let bridge;
let count = 0;

/** @type {Map<number, RemoteInterface>} */
const interfaces = new Map();
/** @type {Map<number, FarReference>} */
const references = new Map();
/** @type {Map<number, (service: any) => void>} */
const subscribers = new Map();
/** @type {Map<number, { receiver: FarReference, resolve(value: unknown): void, reject(error: Error): void }>} */
const calls = new Map();

function nextNumber() {
  return ++count;
}

/**
 * @param {unknown} value
 * @returns {unknown}
 */
function encode(value) {
  if (value === undefined || value === null) return null;
  if (typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return value;
  if (Array.isArray(value)) return ["table", value.map(encode)];
  if (value instanceof FarReference) return ["far", value.number];
  if (value instanceof RemoteInterface) {
    interfaces.set(value.number, value);
    return ["near", value.number, Object.keys(value.methods)];
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) throw new TypeError(`cannot pass ${String(value)}`);
  return ["object", Object.entries(value).map(([name, field]) => [name, encode(field)])];
}

/**
 * @param {any} form
 * @returns {unknown}
 */
function decode(form) {
  if (!Array.isArray(form)) return form;
  const [kind, content] = form;
  switch (kind) {
    case "table":
      return content.map(decode);
    case "object":
      return Object.fromEntries(content.map((/** @type {unknown[]} */ [name, field]) => [name, decode(field)]));
    case "near":
      return interfaces.get(content);
    default:
      if (!references.has(content)) references.set(content, new FarReference(content));
      return references.get(content);
  }
}

/** @param {number} number */
function endCall(number) {
  const call = calls.get(number);
  calls.delete(number);
  return call;
}

/**
 * What the bridge may say.
 * @type {Methods}
 */
const events = {
  ready() {},
  discovered: (number, service) => subscribers.get(number)?.(decode(service)),
  resolve: (number, value) => endCall(number)?.resolve(decode(value)),
  ruin: (number, message) => endCall(number)?.reject(new Error(message)),

  gone(reference) {
    references.delete(reference);
    for (const [number, call] of calls) {
      if (call.receiver.number === reference) events.ruin(number, "the object is offline");
    }
  },

  async call(number, receiver, selector, parameters) {
    try {
      const result = await interfaces.get(receiver)?.methods[selector](...parameters.map(decode));
      bridge?.write(toLine(["resolve", number, encode(result)]));
    } catch (error) {
      bridge?.write(toLine(["ruin", number, error instanceof Error ? error.message : String(error)]));
    }
  },
};

/** @param {unknown[]} command */
function toLine(command) {
  return JSON.stringify(command) + "\n";
}

function startBridge() {
  const { iat = process.env.IAT ?? "iat", flags = [] } = options;
  const child = spawn(iat, ["-qp", ...flags, path.join(__dirname, "bridge.at")], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  readline.createInterface({ input: child.stdout }).on("line", (line) => {
    if (bridge !== child.stdin) return;
    const [event, ...parameters] = JSON.parse(line);
    events[event](...parameters);
  });
  // A broken pipe means that the child has ended, which is reported below.
  child.stdin.on("error", () => {});
  child.on("close", (status, signal) => {
    if (bridge === child.stdin) throw new Error(`${iat} has ended with ${signal ?? `status ${status}`}`);
  });
  return child.stdin;
}

/** @param {unknown[]} command */
function tell(...command) {
  (bridge ??= startBridge()).write(toLine(command));
}

/**
 * @param {number} number
 * @returns {Subscription}
 */
function cancellable(number) {
  let isCancelled = false;
  const owner = bridge;
  return {
    cancel() {
      if (!isCancelled && owner === bridge) tell("cancel", number);
      isCancelled = true;
      subscribers.delete(number);
    },
  };
}

/**
 * Chooses the `iat` binary and its flags. It must come before any other call.
 * @param {Options} chosen
 */
function configure(chosen) {
  if (bridge) throw new Error("iat has started already");
  options = chosen;
}

/** Joins the network. */
function online() {
  tell("online");
}

/** Leaves it for now. Messages wait until the next `online()`. */
function offline() {
  tell("offline");
}

/** Sends what can be sent and leaves for good, so that Node.js can exit. Open futures are ruined. */
function close() {
  bridge?.end();
  bridge = undefined;
  for (const number of calls.keys()) events.ruin(number, "AmbientJS is closed");
  for (const map of [interfaces, references, subscribers]) map.clear();
}

/** @param {Methods} methods Each may answer a promise. */
function createRemoteInterface(methods) {
  return new RemoteInterface(methods);
}

/**
 * Lets other processes discover `service`.
 * @param {RemoteInterface} service
 * @param {string} tag The name of a type tag.
 */
function exportAs(service, tag) {
  const number = nextNumber();
  tell("export", number, encode(service), tag);
  return cancellable(number);
}

/**
 * Calls `callback` for each export with that tag or a subtype, and again when one returns.
 * @param {string} tag
 * @param {(service: FarReference) => void} callback
 */
function wheneverDiscovered(tag, callback) {
  const number = nextNumber();
  subscribers.set(number, callback);
  tell("discover", number, tag);
  return cancellable(number);
}

/**
 * @param {string} selector
 * @param {readonly unknown[]} [parameters]
 * @returns {Message}
 */
function createMessage(selector, parameters = []) {
  return { selector, parameters };
}

/**
 * @param {FarReference} receiver
 * @param {Message} message
 * @param {Mode} [mode]
 * @returns {Future<any> | undefined} A future if the message is two-way.
 */
function asyncSend(receiver, message, mode = "oneway") {
  const parts = [encode(receiver), message.selector, message.parameters.map(encode)];
  if (mode === "oneway") return void tell(mode, ...parts);
  if (mode !== "twoway") throw new TypeError(`${mode} is neither "oneway" nor "twoway"`);
  const number = nextNumber();
  tell(mode, number, ...parts);
  return new Future((resolve, reject) => calls.set(number, { receiver, resolve, reject }));
}

module.exports = {
  configure,
  online,
  offline,
  close,
  createRemoteInterface,
  exportAs,
  wheneverDiscovered,
  createMessage,
  asyncSend,
  FarReference,
  Future,
};
