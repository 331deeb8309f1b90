// Talks to the echo of `http.at` at the URL in the first argument, with Node.js's own WebSocket.
"use strict";

const { once } = require("node:events");

/** @param {string} url */
async function open(url) {
  const socket = new globalThis.WebSocket(url);
  socket.binaryType = "arraybuffer";
  await once(socket, "open");
  return socket;
}

/**
 * @param {WebSocket} socket
 * @param {string | Uint8Array} message
 * @param {"message" | "close"} answer
 */
async function exchange(socket, message, answer) {
  socket.send(message);
  return (await once(socket, answer))[0];
}

/** @param {string} url */
async function main(url) {
  const socket = await open(url);
  console.log((await exchange(socket, "héllo\r\n☕", "message")).data === "héllo\r\n☕");
  console.log(Buffer.from((await exchange(socket, Uint8Array.of(0, 255), "message")).data).toString("hex"));
  console.log((await exchange(socket, "x".repeat(100_000), "message")).data.length);
  const { code, reason, wasClean } = await exchange(socket, "leave", "close");
  console.log(code, reason, wasClean);
  console.log((await exchange(await open(url), "x".repeat(100_001), "close")).code);
}

main(process.argv[2]);
