// A chat program with no server. Usage: node messenger.js NAME [FLAGS FOR IAT]...
"use strict";

const readline = require("node:readline");
const AmbientJS = require("./index.js");

const [myName = "anonymous", ...flags] = process.argv.slice(2);
/** @type {Map<string, InstanceType<typeof AmbientJS.FarReference>>} */
const buddyList = new Map();

AmbientJS.configure({ flags });
AmbientJS.online();

const remoteInterface = AmbientJS.createRemoteInterface({
  getName: () => myName,
  receiveMsg: (/** @type {string} */ text) => console.log(text),
});
AmbientJS.exportAs(remoteInterface, "MESSENGER");

AmbientJS.wheneverDiscovered("MESSENGER", (reference) => {
  reference.asyncSend(AmbientJS.createMessage("getName", []), "twoway").whenBecomes(
    (name) => {
      buddyList.set(name, reference);
      console.log(`${name} has joined the conversation.`);
    },
    (error) => console.error(`a messenger did not give its name: ${error.message}`),
  );
});

/** @param {string} text */
function broadcast(text) {
  const message = AmbientJS.createMessage("receiveMsg", [`${myName}: ${text}`]);
  for (const buddy of buddyList.values()) AmbientJS.asyncSend(buddy, message);
}

readline.createInterface({ input: process.stdin }).on("line", broadcast).on("close", AmbientJS.close);
