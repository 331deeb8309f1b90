// The twin of json.at.
"use strict";

const DEFAULT_SIZE = 1000;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

/** @type {<T>(actual: T, expected: T) => T} */
function check(actual, expected) {
  if (actual !== expected) throw new Error(`expected ${expected}, got ${actual}`);
  return actual;
}

/** @typedef {{ weight(): number }} JsonValue */

class JsonLiteral {
  /** @param {string} text */
  constructor(text) { this.text = text; }
  weight() { return 1; }
}

class JsonNumber {
  /** @param {string} digits */
  constructor(digits) { this.digits = digits; }
  weight() { return 1 + this.digits.length; }
}

class JsonString {
  /** @param {string} text */
  constructor(text) { this.text = text; }
  weight() { return 1 + this.text.length; }
}

class JsonArray {
  /** @type {JsonValue[]} */
  values = [];
  weight() { return this.values.reduce((sum, value) => sum + value.weight(), 1); }
}

class JsonObject {
  /** @type {string[]} */
  names = [];
  /** @type {JsonValue[]} */
  values = [];

  /** @param {string} name */
  get(name) { return this.values[this.names.indexOf(name)]; }
  weight() { return this.values.reduce((sum, value) => sum + value.weight(), 1); }
}

const [TRUE, FALSE, NULL] = ["true", "false", "null"].map((word) => new JsonLiteral(word));

class Parser {
  /** @param {string} text */
  constructor(text) {
    this.text = text;
    this.position = -1;
    this.current = "";
    this.advance();
  }

  parse() {
    const value = this.readValue();
    check(this.current, "");
    return value;
  }

  advance() {
    this.position++;
    this.current = this.position < this.text.length ? this.text[this.position] : "";
  }

  /** @param {string} character */
  accept(character) {
    const found = this.current === character;
    if (found) this.advance();
    return found;
  }

  /** @param {string} character */
  expect(character) {
    check(this.current, character);
    this.advance();
  }

  /** @param {number} start */
  since(start) { return this.text.slice(start, this.position); }

  atDigit() { return this.current >= "0" && this.current <= "9"; }

  skipSpace() {
    while (this.current === " " || this.current === "\n" || this.current === "\t") this.advance();
  }

  /** @returns {JsonValue} */
  readValue() {
    this.skipSpace();
    let value;
    switch (this.current) {
      case '"': value = new JsonString(this.readText()); break;
      case "{": value = this.readObject(); break;
      case "[": value = this.readArray(); break;
      case "t": value = this.readLiteral(TRUE); break;
      case "f": value = this.readLiteral(FALSE); break;
      case "n": value = this.readLiteral(NULL); break;
      default: value = this.readNumber();
    }
    this.skipSpace();
    return value;
  }

  /** @param {string} closer @param {() => void} readItem */
  readUntil(closer, readItem) {
    this.advance();
    this.skipSpace();
    if (this.accept(closer)) return;
    do readItem(); while (this.accept(","));
    this.expect(closer);
  }

  readObject() {
    const result = new JsonObject();
    this.readUntil("}", () => {
      this.skipSpace();
      result.names.push(this.readText());
      this.skipSpace();
      this.expect(":");
      result.values.push(this.readValue());
    });
    return result;
  }

  readArray() {
    const result = new JsonArray();
    this.readUntil("]", () => result.values.push(this.readValue()));
    return result;
  }

  /** @param {JsonLiteral} literal */
  readLiteral(literal) {
    for (const character of literal.text) this.expect(character);
    return literal;
  }

  readText() {
    this.expect('"');
    let text = "";
    let start = this.position;
    while (this.current !== '"') {
      if (this.current === "\\") {
        text += this.since(start);
        this.advance();
        text += /** @type {string} */ (this.current) === "n" ? "\n" : this.current;
        start = this.position + 1;
      }
      check(this.current === "", false);
      this.advance();
    }
    text += this.since(start);
    this.advance();
    return text;
  }

  readDigits() {
    check(this.atDigit(), true);
    while (this.atDigit()) this.advance();
  }

  readNumber() {
    const start = this.position;
    this.accept("-");
    this.readDigits();
    if (this.accept(".")) this.readDigits();
    if (this.accept("e")) {
      this.accept("-");
      this.readDigits();
    }
    return new JsonNumber(this.since(start));
  }
}

/** @param {number} i */
function operation(i) {
  return `["create", "widget${i}", {"parent": "widget${Math.trunc(i / 4)}", "bounds": [${i * 7}` +
    ', -12, 0.75, 1e-3], "style": [], "visible": true, "enabled": false, "menu": null, ' +
    '"label": "a \\"quoted\\"\\nline"}]';
}

const operations = Array.from({ length: 156 }, (_, i) => operation(i + 1));
const document = `{"head": {"request": 4}, "operations": [${operations.join(",\n")}]}`;

function run() {
  const value = /** @type {JsonObject} */ (new Parser(document).parse());
  check(/** @type {JsonArray} */ (value.get("operations")).values.length, 156);
  return check(value.weight(), 10309);
}

let total = 0;
for (let round = 0; round < size; round++) total += run();
console.log(`size ${size}: ${total}`);
