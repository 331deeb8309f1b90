// Shows what the node sends, and sends what is typed. Users' text only ever becomes `textContent`.
/* global document, localStorage, location, WebSocket */
"use strict";

/** @typedef {{origin: string, number: number, time: number, author: string, text: string}} Message */

/** How many messages stay on the page. */
const KEPT = 1000;
/** The pause before connecting again, in milliseconds. */
const RETRY_PAUSE = 500;
/** How near the end, in pixels, a reader must be for the page to follow new messages. */
const NEAR_END = 40;

const list = /** @type {HTMLOListElement} */ (document.getElementById("messages"));
const log = /** @type {HTMLElement} */ (list.parentElement);
const statusLine = /** @type {HTMLElement} */ (document.getElementById("status"));
const form = /** @type {HTMLFormElement} */ (document.getElementById("post"));
const author = /** @type {HTMLInputElement} */ (document.getElementById("author"));
const text = /** @type {HTMLInputElement} */ (document.getElementById("text"));
const send = /** @type {HTMLButtonElement} */ (document.getElementById("send"));

/**
 * The messages of the list's items, in the same order.
 * @type {Message[]}
 */
const shown = [];

/**
 * The order that all nodes agree on. It is 0 for two copies of one message.
 * @param {Message} a
 * @param {Message} b
 */
const compare = (a, b) => a.time - b.time || a.origin.localeCompare(b.origin, "en") || a.number - b.number;

/**
 * @param {string} tag
 * @param {string} textContent
 */
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

/** @param {Message} message */
function itemFor(message) {
  const moment = new Date(message.time);
  const isToday = moment.toDateString() === new Date().toDateString();
  const time = moment.toLocaleString([], { dateStyle: isToday ? undefined : "medium", timeStyle: "short" });
  const item = document.createElement("li");
  item.classList.toggle("own", message.author === author.value.trim());
  item.append(element("bdi", message.author), element("time", time), element("p", message.text));
  return item;
}

/**
 * Puts a message in its place, which is not the end if its node was cut off.
 * @param {Message} message
 */
function show(message) {
  let place = shown.length;
  while (place > 0 && compare(shown[place - 1], message) > 0) place -= 1;
  if (place > 0 && compare(shown[place - 1], message) === 0) return;
  shown.splice(place, 0, message);
  list.insertBefore(itemFor(message), list.children.item(place));
  if (shown.length > KEPT) {
    shown.shift();
    list.firstElementChild?.remove();
  }
}

/** @param {{nodes?: number, messages?: Message[]}} event */
function receive({ nodes, messages = [] }) {
  if (nodes !== undefined) showStatus(nodes === 1 ? "1 node" : `${nodes} nodes`, true);
  const isFollowing = log.scrollHeight - log.scrollTop - log.clientHeight < NEAR_END;
  messages.forEach(show);
  if (isFollowing) log.scrollTop = log.scrollHeight;
}

/**
 * @param {string} words
 * @param {boolean} isConnected
 */
function showStatus(words, isConnected) {
  statusLine.textContent = words;
  statusLine.classList.toggle("connected", isConnected);
  send.disabled = !isConnected;
}

/** @returns {WebSocket} */
function connect() {
  const opened = new WebSocket(`${location.protocol === "https:" ? "wss" : "ws"}://${location.host}/socket/1`);
  opened.addEventListener("message", (event) => receive(JSON.parse(event.data)));
  opened.addEventListener("close", () => {
    showStatus("Reconnecting…", false);
    setTimeout(() => (socket = connect()), RETRY_PAUSE);
  });
  return opened;
}

let socket = connect();

author.value = localStorage.getItem("author") ?? "";
(author.value === "" ? author : text).focus();

form.addEventListener("submit", (event) => {
  event.preventDefault();
  localStorage.setItem("author", author.value);
  socket.send(JSON.stringify({ author: author.value.trim(), text: text.value }));
  text.value = "";
  text.focus();
  log.scrollTop = log.scrollHeight;
});
