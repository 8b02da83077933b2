import type { Socket } from "node:net";

const RECORD_HEAD = 5;
const MESSAGE_HEAD = 4;
const HANDSHAKE_RECORD = 22;
const SERVER_NAME_EXTENSION = 0;
/** Many times what clients send, even with post-quantum keys. */
const MAX_BYTES = 64 * 1024;

/**
 * Waits for the first message of a TLS client, and gives the name that it asks for (SNI). The socket is left as if
 * unread. Whatever is no ClientHello has no name, and is left to OpenSSL to refuse.
 */
export function peekServerName(socket: Socket, done: (name: string | undefined) => void): void {
  /** A message may be spread over several records, and each of those over several reads. */
  const heads: Buffer[] = [];
  const fragments: Buffer[] = [];
  let received = 0;
  let expected: number | undefined;

  const finish = (name?: string): void => {
    socket.off("readable", read);
    socket.unshift(Buffer.concat(heads.flatMap((head, at) => [head, ...fragments.slice(at, at + 1)])));
    done(name);
  };
  /** Reads the head of a record, or what follows it. Tells whether to go on. */
  const readNext = (): boolean => {
    const head = heads[fragments.length];
    const size = head ? head.readUInt16BE(3) : RECORD_HEAD;
    const bytes = socket.read(size) as Buffer | null;
    if (!bytes) return false;
    // A short read means that the client has closed.
    if (bytes.length < size || received + heads.length * RECORD_HEAD > MAX_BYTES) {
      socket.destroy();
      return false;
    }
    if (!head) {
      heads.push(bytes);
      if (bytes[0] === HANDSHAKE_RECORD && bytes.readUInt16BE(3) > 0) return true;
      finish();
      return false;
    }
    fragments.push(bytes);
    received += size;
    if (expected === undefined && received >= MESSAGE_HEAD) {
      expected = MESSAGE_HEAD + Buffer.concat(fragments, MESSAGE_HEAD).readUIntBE(1, 3);
    }
    if (expected === undefined || received < expected) return true;
    finish(serverNameOf(Buffer.concat(fragments, expected)));
    return false;
  };
  const read = (): void => {
    while (readNext());
  };
  socket.on("readable", read);
}

/** RFC 8446, 4.1.2, and RFC 6066, 3. */
function serverNameOf(hello: Buffer): string | undefined {
  // The version and the random bytes come first.
  let offset = MESSAGE_HEAD + 2 + 32;
  /** Reads a field that follows its own length. */
  const vector = (lengthBytes: number): Buffer => {
    const start = offset + lengthBytes;
    offset = start + hello.readUIntBE(offset, lengthBytes);
    return hello.subarray(start, offset);
  };
  try {
    // The session ID, the cipher suites, the compression methods, and the length of all extensions.
    for (const lengthBytes of [1, 2, 1]) vector(lengthBytes);
    offset += 2;
    while (offset < hello.length) {
      const type = hello.readUInt16BE(offset);
      offset += 2;
      const data = vector(2);
      // It is a list, but of one name: the list's length, the name's type and the name's length precede that.
      if (type === SERVER_NAME_EXTENSION) return data.toString("latin1", 5, 5 + data.readUInt16BE(3));
    }
  } catch {
    // A length points past the end of the message.
  }
  return undefined;
}
