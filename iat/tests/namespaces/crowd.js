// Announces and withdraws thousands of VMs by mDNS in one burst, as a large network that comes and
// goes would. `run` starts it inside a host's namespace, with that host's address as its argument.
const dgram = require("node:dgram");

const PACKETS = 40;
const RECORDS = 60;
const [PTR, CLASS_IN, RESPONSE] = [12, 1, 0x8400];
// A compressed name: the service type, which follows the header.
const TYPE_NAME = Buffer.from([0xc0, 12]);

const words = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]));
const label = (text) => Buffer.concat([Buffer.from([text.length]), Buffer.from(text)]);

function announcement(number) {
  const parts = [words(0, RESPONSE, 0, RECORDS, 0, 0)];
  for (let record = 0; record < RECORDS; record++) {
    const type = record == 0 ? ["_ambienttalk", "_udp", "local", ""].map(label) : [TYPE_NAME];
    const instance = Buffer.concat([label(`${number}-${record}`), TYPE_NAME]);
    // Each lives for two seconds, so that they also expire together.
    parts.push(...type, words(PTR, CLASS_IN, 0, 2, instance.length), instance);
  }
  return Buffer.concat(parts);
}

const socket = dgram.createSocket({ type: "udp4", reuseAddr: true });
socket.bind(5353, () => {
  socket.setMulticastInterface(process.argv[2]);
  let unsent = PACKETS;
  for (let number = 0; number < PACKETS; number++) {
    socket.send(announcement(number), 5353, "224.0.0.251", () => --unsent || socket.close());
  }
});
