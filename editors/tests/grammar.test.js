// Runs the TextMate grammar in the engine that VS Code uses.
"use strict";

const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const GRAMMAR = path.join(__dirname, "../vscode/ambienttalk.tmLanguage.json");
const ENGINE = require.resolve("vscode-oniguruma/release/onig.wasm");

const registry = new textmate.Registry({
  onigLib: oniguruma.loadWASM(fs.readFileSync(ENGINE)).then(() => oniguruma),
  loadGrammar: async () => textmate.parseRawGrammar(fs.readFileSync(GRAMMAR, "utf8"), GRAMMAR),
});

/**
 * The innermost scope of each token, by the token's text.
 * @param {string} code
 * @returns {Promise<Map<string, string>>}
 */
async function scopesOf(code) {
  const grammar = await registry.loadGrammar("source.ambienttalk");
  const found = new Map();
  let state = null;
  for (const line of code.split("\n")) {
    const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
    for (const { startIndex, endIndex, scopes } of tokens) {
      found.set(line.slice(startIndex, endIndex), scopes.at(-1).replace(/\.ambienttalk$/, ""));
    }
    state = ruleStack;
  }
  return found;
}

/** @type {[behaviour: string, code: string, scopes: Record<string, string>][]} */
const CASES = [
  ["a definition names a function", "def add(n) { nil }",
    { def: "storage.type", add: "entity.name.function", nil: "constant.language" }],
  ["operators, mutators and keywords name functions", "def +(o) { }; def x:=(v) { }; def at: i put: v { }",
    { "+": "entity.name.function", "x:=": "entity.name.function", "at:": "entity.name.function" }],
  ["a name that touches := is no keyword", "count:=1; do:=2",
    { count: "variable.other", do: "variable.other", ":=": "keyword.operator.assignment" }],
  ["a reserved word can start a name or be a keyword", "default; selfish; o.import: 1",
    { default: "variable.other", selfish: "variable.other", "import:": "entity.name.function.keyword" }],
  ["control stands out from other keywords", "if: a then: { t.inject: 0 into: &when:becomes: }",
    { "if:": "keyword.control", "into:": "entity.name.function.keyword", "when:becomes:": "entity.name.function.keyword" }],
  ["an arrow is no comparison", "bank<-pay(a <= b)@Due",
    { "<-": "keyword.operator.send", pay: "entity.name.function.call", "<=": "keyword.operator", Due: "entity.name.type" }],
  ["a type tag has a supertype", "deftype overdrawn <: Exception",
    { overdrawn: "entity.name.type", "<:": "keyword.operator.subtype" }],
  ["a number ends before a selector", "3.abs + 1.5e-3 + x2",
    { 3: "constant.numeric", abs: "variable.other", "1.5e-3": "constant.numeric", x2: "variable.other" }],
  ["a text has escapes and no comments", String.raw`"a // b\"\101\q" + c`,
    { "a // b": "string.quoted.double", '\\"': "constant.character.escape", "\\101": "constant.character.escape",
      "\\q": "invalid.illegal.escape", c: "variable.other" }],
  ["texts and comments span lines, and comments do not nest", '"\none\n" /* /*\ntwo\n*/ three',
    { one: "string.quoted.double", two: "comment.block", three: "variable.other" }],
  ["a slash starts a path, an operator or a comment", "import /.at.lang; 7 /- 2 // half",
    { "/": "variable.language.path", "/-": "keyword.operator", "// half": "comment.line.double-slash" }],
  ["a backquote makes a symbol or quotes code", "`at:put:; `([#@rest])",
    { "`at:put:": "constant.other.symbol", "`": "keyword.operator.quote", "#@": "keyword.operator.quote" }],
  ["a script names its interpreter", "#!/usr/bin/env iat", { "#!/usr/bin/env iat": "comment.line.shebang" }],
];

for (const [behaviour, code, expected] of CASES) {
  test(behaviour, async () => {
    const scopes = await scopesOf(code);
    const found = Object.keys(expected).map((token) => [token, scopes.get(token)]);
    assert.deepEqual(Object.fromEntries(found), expected);
  });
}
