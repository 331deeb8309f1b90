// The twin of newsroom.at. Its texts are all in the basic plane, where a code unit is a character.
"use strict";

const DEFAULT_SIZE = 30;
const size = Number(process.argv[2] ?? DEFAULT_SIZE);

const [ARTICLES, SENTENCES, WIDTH] = [50, 30, 60];
let seed = 1;

/** @param {number} limit */
function random(limit) {
  seed = (seed * 16807) % 2147483647;
  return seed % limit;
}

/** @template T @param {T[]} choices */
function pick(choices) {
  return choices[random(choices.length)];
}

// Writing.

const LANGUAGES = [
  "é té ça lè re châ teau fo rêt où na ï ve mai son",
  "grü ße schön mä dchen über straß en bä cker ei zeit öl",
  "κα λη μέ ρα θά λα νε ρό φω τι ά δρό μο",
  "мо ло ко до ро га зи ма сне жно го род ёж",
  "さ く ら 東 京 ニュ ー ス 山 川 で ん しゃ",
].map((syllables) => syllables.split(" "));

/** @param {string} word */
function capitalized(word) {
  return word[0].toUpperCase() + word.slice(1);
}

/** @param {string[]} syllables */
function writeWord(syllables) {
  let word = "";
  for (let left = random(3) + 1; left > 0; left--) word += pick(syllables);
  return word;
}

/** @param {string[]} syllables */
function writeSentence(syllables) {
  const words = [];
  for (let left = random(9) + 4; left > 0; left--) words.push(writeWord(syllables));
  words[0] = capitalized(words[0]);
  if (random(4) === 0) words[2] = `"${words[2]}",`;
  return words.join(" ") + pick([".", ".", "...", " -- !", "?"]);
}

function writeArticle() {
  const syllables = pick(LANGUAGES);
  return {
    title: writeSentence(syllables),
    body: Array.from({ length: SENTENCES }, () => writeSentence(syllables)).join(" "),
  };
}

// Editing.

/** @type {Map<string, string>} */
const LATIN = new Map();
const SPELLINGS = "é:e è:e ê:e ç:c â:a ù:u ï:i ü:ue ö:oe ä:ae ß:ss α:a ά:a ε:e έ:e η:i ι:i ο:o ό:o ω:o κ:k λ:l μ:m ν:n ρ:r "
  + "θ:th φ:f τ:t δ:d а:a е:e ё:yo и:i о:o г:g д:d ж:zh з:z к:k л:l м:m н:n р:r с:s";
for (const pair of SPELLINGS.split(" ")) {
  const [letter, spelling] = pair.split(":");
  LATIN.set(letter, spelling);
}

/** @param {string} title */
function slug(title) {
  const spelled = [...title.toLowerCase()].map((letter) => LATIN.get(letter) ?? letter).join("");
  return spelled.split(/[^\p{L}]+/u).filter((word) => word !== "").join("-");
}

/** @param {string} text */
function typeset(text) {
  return text.replace(/"([^"]*)"/g, "«$1»").replaceAll("...", "…").replaceAll(" -- ", "—");
}

/** @param {string} text */
function wrap(text) {
  const lines = [];
  let line = "";
  for (const word of text.split(" ")) {
    if (line === "") {
      line = word;
    } else if (line.length + word.length < WIDTH) {
      line += ` ${word}`;
    } else {
      lines.push(line);
      line = word;
    }
  }
  lines.push(line);
  return lines;
}

const ALPHABETS = LANGUAGES.map((syllables) => new Set(syllables.join("")));

/** @param {string} text */
function languageOf(text) {
  const letters = [...text];
  const scores = ALPHABETS.map((alphabet) => letters.filter((letter) => alphabet.has(letter)).length);
  return scores.indexOf(Math.max(...scores)) + 1;
}

/** @param {Map<string, Set<number>>} index @param {number} number @param {string} text */
function addToIndex(index, number, text) {
  for (const word of text.toLowerCase().match(/\p{L}+/gu)) {
    let articles = index.get(word);
    if (articles === undefined) index.set(word, (articles = new Set()));
    articles.add(number);
  }
}

function publish() {
  /** @type {Map<string, Set<number>>} */
  const index = new Map();
  let digest = 0;
  for (let number = 1; number <= ARTICLES; number++) {
    const article = writeArticle();
    const lines = wrap(typeset(article.body));
    const page = [article.title.toUpperCase(), slug(article.title), lines.join("\n")].join("\n\n");
    addToIndex(index, number, article.body);
    digest += page.length + lines.length * languageOf(lines[0] + lines[1]);
  }
  const words = [...index.keys()].sort();
  const middle = words[(words.length >> 1) - 1];
  return digest + words.length + middle.length * index.get(middle).size;
}

let total = 0;
for (let edition = 0; edition < size; edition++) total += publish();
console.log(`size ${size}: ${total}`);
