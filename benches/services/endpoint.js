// The twin of `endpoint.at`, on Node.js's `http`.
"use strict";

const http = require("node:http");

let served = 0;
const server = http.createServer((request, response) => {
  served += 1;
  const body = JSON.stringify({ message: "Hello, World!", path: request.url, number: served });
  response.writeHead(200, { "Content-Type": "application/json", "Content-Length": Buffer.byteLength(body) });
  response.end(body);
});
server.listen(0, "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`);
});
