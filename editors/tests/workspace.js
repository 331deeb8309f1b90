// What a test runs, and where.
"use strict";

const assert = require("node:assert/strict");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");

assert.ok(process.env.IAT, "set IAT to the binary to test, as editors/check does");
const IAT = path.resolve(process.env.IAT);

/** How long to wait for something that should happen, in milliseconds. Only a failing test takes so long. */
const PATIENCE = 60_000;

/**
 * Makes a folder that lasts as long as the test. Its name needs escaping in a URI.
 * @param {import("node:test").TestContext} context
 * @returns {string}
 */
function temporaryFolder(context) {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "iat é ")));
  context.after(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

module.exports = { IAT, PATIENCE, temporaryFolder };
