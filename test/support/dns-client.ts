import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import dns, { type Packet, type RecordType } from "dns-packet";

export const question = (name: string, type: string, rest: Packet = {}) =>
  dns.encode({ type: "query", id: 7, questions: [{ name, type: type as RecordType }], ...rest });

const framed = (message: Buffer) =>
  Buffer.concat([Uint8Array.of(message.length >> 8, message.length & 0xff), message]);

/** Sends the messages to a loopback port, and gives the first answer. */
export async function askUdp(port: number, ...messages: Buffer[]) {
  const socket = createSocket("udp4");
  try {
    for (const message of messages) socket.send(message, port, "127.0.0.1");
    const [answer] = (await once(socket, "message")) as [Buffer];
    return { ...dns.decode(answer), size: answer.length } as dns.DecodedPacket & {
      rcode: string;
      size: number;
    };
  } finally {
    socket.close();
  }
}

/** Sends the messages on one connection, ends it, and gives all the answers. */
export async function askTcp(port: number, ...messages: Buffer[]) {
  const socket = connect(port, "127.0.0.1").end(Buffer.concat(messages.map(framed)));
  const answers = [];
  for (
    let rest = Buffer.concat(await socket.toArray());
    rest.length > 0;
    rest = rest.subarray(2 + rest.readUInt16BE(0))
  ) {
    answers.push(dns.streamDecode(rest) as dns.DecodedPacket & { rcode: string });
  }
  return answers;
}
