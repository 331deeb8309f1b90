// A client of `iat --dap`. It keeps every event, so a test cannot miss one by asking late.
"use strict";

const assert = require("node:assert/strict");
const { spawn } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const path = require("node:path");
const { DebugClient } = require("@vscode/debugadapter-testsupport");
const { IAT, PATIENCE, temporaryFolder } = require("./workspace.js");

/** @import { TestContext } from "node:test" */
/** @import { DebugProtocol as Dap } from "@vscode/debugprotocol" */

/**
 * An actor that has stopped, with its stack. `at` is the code on the line of the top frame.
 * @typedef {Dap.StoppedEvent["body"] & { frames: Dap.StackFrame[], frameId: number, at: string }} Stop
 */

/**
 * The arguments of `launch`, and what to configure before it. A breakpoint's `at` is part of its line.
 * @typedef {{ breakpoints?: { at: string, condition?: string }[], filters?: string[], [argument: string]: unknown }} Setup
 */

const EVENTS = ["initialized", "stopped", "exited", "terminated"];

class Debugger extends DebugClient {
  /** What the program has written, by category. @type {Record<string, string>} */
  output = { stdout: "", stderr: "" };
  /** The events that no test has taken yet. @type {Dap.Event[]} */
  #events = [];
  #adapter = spawn(IAT, ["--dap"], { stdio: ["pipe", "pipe", "inherit"] });
  #context;
  #program = "";

  /** @param {TestContext} context */
  constructor(context) {
    super(IAT, "--dap", "ambienttalk");
    this.#context = context;
    this.connect(this.#adapter.stdout, this.#adapter.stdin);
    this.on("output", ({ body }) => {
      this.output[body.category] = (this.output[body.category] ?? "") + body.output;
    });
    for (const name of EVENTS) {
      this.on(name, (event) => {
        this.#events.push(event);
        this.emit("queued");
      });
    }
    const exit = once(this.#adapter, "exit");
    context.after(async () => {
      this.#adapter.stdin.end();
      await this.#patiently("exit at the end of the input", exit).finally(() => this.#adapter.kill("SIGKILL"));
    });
  }

  /**
   * @template T
   * @param {string} what
   * @param {Promise<T>} promise
   * @returns {Promise<T>}
   */
  #patiently(what, promise) {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`no ${what}, after ${JSON.stringify(this.output)}`)), PATIENCE);
      promise.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  /**
   * Every request passes here.
   * @param {string} command
   * @param {unknown} [args]
   * @returns {Promise<any>}
   */
  send(command, args) {
    return this.#patiently(`answer to ${command}`, super.send(command, args));
  }

  /**
   * Sends a message that need not be JSON.
   * @param {string} body
   * @returns {void}
   */
  sendRaw(body) {
    this.#adapter.stdin.write(`Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  }

  /**
   * Takes the next event, which must have the given name, and answers its body.
   * @param {string} name
   * @returns {Promise<any>}
   */
  async event(name) {
    if (this.#events.length === 0) await this.#patiently(`${name} event`, once(this, "queued"));
    const next = this.#events.shift();
    assert.equal(next.event, name, `expected ${name}, not ${JSON.stringify([next, this.output])}`);
    return next.body;
  }

  /**
   * Starts a program that is given as a text.
   * @param {string} code
   * @param {Setup} [setup]
   * @returns {Promise<Dap.Breakpoint[]>}
   */
  run(code, setup) {
    const program = path.join(temporaryFolder(this.#context), "program.at");
    fs.writeFileSync(program, code);
    return this.runFile(program, setup);
  }

  /**
   * @param {string} program
   * @param {Setup} [setup]
   * @returns {Promise<Dap.Breakpoint[]>}
   */
  async runFile(program, { breakpoints = [], filters, ...launch } = {}) {
    this.#program = program;
    await this.initializeRequest();
    await this.event("initialized");
    await this.send("launch", { program, ...launch });
    const placed = await this.breakAt(breakpoints);
    if (filters) await this.setExceptionBreakpointsRequest({ filters });
    await this.configurationDoneRequest();
    return placed;
  }

  /**
   * The number of the program's only line that contains a piece of code.
   * @param {string} code
   * @returns {number}
   */
  lineOf(code) {
    const lines = fs.readFileSync(this.#program, "utf8").split("\n");
    assert.equal(lines.filter((line) => line.includes(code)).length, 1, `one line should have ${code}`);
    return lines.findIndex((line) => line.includes(code)) + 1;
  }

  /**
   * Replaces the program's breakpoints.
   * @param {Setup["breakpoints"]} places
   * @returns {Promise<Dap.Breakpoint[]>}
   */
  async breakAt(places) {
    const breakpoints = places.map(({ at, condition }) => ({ line: this.lineOf(at), condition }));
    const { body } = await this.setBreakpointsRequest({ source: { path: this.#program }, breakpoints });
    return body.breakpoints;
  }

  /**
   * Waits until an actor stops, which must be for the given reason.
   * @param {string} reason
   * @returns {Promise<Stop>}
   */
  async stopped(reason) {
    const stop = await this.event("stopped");
    assert.equal(stop.reason, reason, JSON.stringify(stop));
    const frames = (await this.stackTraceRequest({ threadId: stop.threadId })).body.stackFrames;
    return { ...stop, frames, frameId: frames[0].id, at: codeAt(frames[0]) };
  }

  /**
   * @param {"next" | "stepIn" | "stepOut"} command
   * @param {Stop} stop
   * @returns {Promise<Stop>}
   */
  async step(command, { threadId }) {
    await this.send(command, { threadId });
    return this.stopped("step");
  }

  /**
   * Waits for the end of the program, and answers its exit code.
   * @returns {Promise<number>}
   */
  async ended() {
    const { exitCode } = await this.event("exited");
    await this.event("terminated");
    return exitCode;
  }

  /**
   * Lets an actor go on, expects no further stop, and answers the exit code.
   * @param {Stop} stop
   * @returns {Promise<number>}
   */
  async finish({ threadId }) {
    await this.continueRequest({ threadId });
    return this.ended();
  }

  /**
   * @param {Stop} stop
   * @returns {Promise<string>}
   */
  async actorName({ threadId }) {
    const { body } = await this.threadsRequest();
    return body.threads.find(({ id }) => id === threadId)?.name;
  }

  /**
   * @param {{ variablesReference: number }} parent
   * @returns {Promise<Record<string, Dap.Variable>>}
   */
  async children({ variablesReference }) {
    const { body } = await this.variablesRequest({ variablesReference });
    return Object.fromEntries(body.variables.map((variable) => [variable.name, variable]));
  }

  /**
   * The variables of a frame's innermost scope of a name.
   * @param {{ frameId: number }} frame
   * @param {string} name
   * @returns {Promise<Record<string, Dap.Variable>>}
   */
  async scope({ frameId }, name) {
    const { scopes } = (await this.scopesRequest({ frameId })).body;
    const scope = scopes.find((candidate) => candidate.name === name);
    assert.ok(scope, `no ${name} in ${JSON.stringify(scopes)}`);
    return this.children(scope);
  }

  /**
   * @param {{ frameId: number }} frame
   * @param {string} expression
   * @returns {Promise<string>}
   */
  async evaluate({ frameId }, expression) {
    return (await this.evaluateRequest({ frameId, expression, context: "repl" })).body.result;
  }
}

/**
 * The code on a frame's line.
 * @param {Dap.StackFrame} frame
 * @returns {string | undefined}
 */
function codeAt({ source, line }) {
  return source?.path && fs.readFileSync(source.path, "utf8").split("\n")[line - 1].trim();
}

module.exports = { Debugger, codeAt };
