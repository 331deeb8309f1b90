// Runs each scenario of neovim.lua in a headless Neovim that has only the shipped configuration.
"use strict";

const assert = require("node:assert/strict");
const { spawnSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const { IAT, PATIENCE, temporaryFolder } = require("./workspace.js");

/** Takes different lengths in bytes, in UTF-16 and in characters. */
const WIDE = '"é€😀"';

/**
 * Opens a file, plays a scenario on it and answers what the scenario saw.
 * @param {import("node:test").TestContext} context
 * @param {string} scenario
 * @param {string[]} lines
 * @returns {unknown}
 */
function play(context, scenario, lines) {
  const folder = temporaryFolder(context);
  fs.symlinkSync(IAT, path.join(folder, "iat"));
  fs.mkdirSync(path.join(folder, "nvim/plugin"), { recursive: true });
  fs.copyFileSync(path.join(__dirname, "../neovim/ambienttalk.lua"), path.join(folder, "nvim/plugin/ambienttalk.lua"));
  fs.writeFileSync(path.join(folder, "program.at"), lines.join("\n") + "\n");
  const homes = ["CONFIG", "CACHE", "DATA", "STATE"].map((kind) => [`XDG_${kind}_HOME`, folder]);
  const env = {
    ...process.env,
    ...Object.fromEntries(homes),
    PATH: folder + path.delimiter + process.env.PATH,
    DRIVER: path.join(__dirname, "neovim.lua"),
    SCENARIO: scenario,
    PATIENCE: String(PATIENCE),
  };
  const args = ["--headless", "-n", "program.at", "-c", "lua dofile(vim.env.DRIVER)", "-c", "cquit"];
  const run = spawnSync("nvim", args, { cwd: folder, env, encoding: "utf8", timeout: 3 * PATIENCE });
  assert.ifError(run.error);
  assert.equal(run.status, 0, run.stderr);
  return JSON.parse(run.stdout);
}

test("Neovim underlines an undefined name", (context) => {
  assert.deepEqual(play(context, "diagnostics", ["// ☃", `system.println(${WIDE}, missing)`]), [
    { line: 2, text: "missing", severity: "WARN", message: "`missing` is not defined" },
  ]);
});

test("Neovim's diagnostics follow an edit", (context) => {
  assert.deepEqual(play(context, "edit", [`system.println(${WIDE}, missing)`]), [
    { line: 1, text: "mistaken", severity: "WARN", message: "`mistaken` is not defined" },
  ]);
});

test("Neovim jumps to a definition", (context) => {
  const lines = [`system.println(${WIDE}); def n := 1;`, `system.println(${WIDE}, ${WIDE}, ${WIDE}, n)`];
  assert.deepEqual(play(context, "definition", lines), { line: 1, rest: "n := 1;" });
});

test("Neovim formats a buffer", (context) => {
  const lines = [`def wide:=${WIDE};`, "def f(a,b){a+b};", "def g() {", `f(${WIDE},wide)`, "};", `f(${WIDE},g())`];
  assert.deepEqual(play(context, "format", lines), [
    `def wide := ${WIDE};`,
    "def f(a, b) { a + b };",
    "def g() {",
    `  f(${WIDE}, wide)`,
    "};",
    `f(${WIDE}, g())`,
  ]);
});
