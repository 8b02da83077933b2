import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { freePort } from "../support/ports.js";

const OPTIONS = { "grpc.max_receive_message_length": -1, "grpc.enable_http_proxy": 0 };
const encode = (value: string) => Buffer.from(JSON.stringify(value));
const decode = (bytes: Buffer) => JSON.parse(bytes.toString()) as string;

const method = (name: string, requestStream = false, responseStream = false) => ({
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: encode,
  requestDeserialize: decode,
  responseSerialize: encode,
  responseDeserialize: decode,
});

function metadataOf(entries: Record<string, string | Buffer>) {
  const metadata = new grpc.Metadata();
  for (const [key, value] of Object.entries(entries)) metadata.set(key, value);
  return metadata;
}

async function startService(credentials: grpc.ServerCredentials) {
  const hanging: grpc.ServerUnaryCall<string, string>[] = [];
  const server = new grpc.Server(OPTIONS);
  const definition = {
    say: method("Say"),
    fail: method("Fail"),
    hang: method("Hang"),
    spell: method("Spell", false, true),
    join: method("Join", true),
    chat: method("Chat", true, true),
  };
  server.addService(definition, {
    say(call: grpc.ServerUnaryCall<string, string>, done: grpc.sendUnaryData<string>) {
      call.sendMetadata(call.metadata);
      done(null, call.request, metadataOf({ "sum-bin": Buffer.from([0, 255]) }));
    },
    fail: (_: unknown, done: grpc.sendUnaryData<string>) =>
      done({ code: grpc.status.NOT_FOUND, details: "no café", metadata: metadataOf({ hint: "tea" }) }),
    hang: (call: grpc.ServerUnaryCall<string, string>) => hanging.push(call),
    spell(call: grpc.ServerWritableStream<string, string>) {
      for (const letter of call.request) call.write(letter);
      call.end();
    },
    join: async (call: grpc.ServerReadableStream<string, string>, done: grpc.sendUnaryData<string>) =>
      done(null, (await call.toArray()).join("")),
    chat(call: grpc.ServerDuplexStream<string, string>) {
      call.on("end", () => call.end());
      call.on("data", (word: string) =>
        word === "stop" ? call.emit("error", { code: grpc.status.ABORTED }) : call.write(word.toUpperCase()),
      );
    },
  });
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", credentials);
  onTestFinished(() => server.forceShutdown());
  return { port, hanging, server };
}

/** A client, the gateway and a service, with TLS on both hops or on neither. */
async function setUp(secure: boolean) {
  const authority = await createAuthority();
  const { cert, key, certFile, keyFile } = await authority.issue(["localhost", "127.0.0.1"]);
  const pair = { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) };
  const { createSsl, createInsecure } = grpc.ServerCredentials;
  const service = await startService(secure ? createSsl(null, [pair]) : createInsecure());
  const application = (path: string, port: number) => ({
    routing: { type: "path", path, strip_prefix: false },
    backend: {
      url: `${secure ? "https" : "http"}://127.0.0.1:${port}`,
      protocol: "h2",
      ...(secure && { tls: { ca_file: authority.caFile } }),
    },
  });
  const tlsPort = await freePort();
  const gateway = await startGateway({
    authentication,
    tls: { port: tlsPort, certificates: [{ cert_file: certFile, key_file: keyFile }] },
    applications: {
      echo: {
        ...application("/test.Echo", service.port),
        auth: { writer: { mode: "header", name: "X-JWT" } },
      },
      gone: application("/test.Gone", await freePort()),
    },
  });
  const client = new grpc.Client(
    `127.0.0.1:${secure ? tlsPort : gateway.port}`,
    secure ? grpc.credentials.createSsl(Buffer.from(authority.ca)) : grpc.credentials.createInsecure(),
    { ...OPTIONS, ...(secure && { "grpc.ssl_target_name_override": "localhost" }) },
  );
  onTestFinished(() => client.close());
  const { token, jwt } = await putToken(gateway);
  const signed = metadataOf({ authorization: `Bearer ${token}`, "trace-bin": Buffer.from([1, 254]) });

  function unary(path: string, message = "hi", metadata = signed, options: grpc.CallOptions = {}) {
    let call!: grpc.ClientUnaryCall;
    const result = new Promise<string | undefined>((resolve, reject) => {
      call = client.makeUnaryRequest(path, encode, decode, message, metadata, options, (error, value) =>
        error ? reject(error) : resolve(value),
      );
    });
    return { call, result };
  }
  return { service, client, signed, jwt, unary };
}

const TRANSPORTS = [
  ["in cleartext", false],
  ["over TLS", true],
] as const;

test.each(TRANSPORTS)("calls of all four kinds pass %s", async (_name, secure) => {
  const { client, signed, jwt, unary } = await setUp(secure);

  const { call, result } = unary("/test.Echo/Say", "hello");
  const [[head], [status]] = await Promise.all([once(call, "metadata"), once(call, "status")]);
  expect(await result).toBe("hello");
  expect(head.getMap()).toMatchObject({ "x-jwt": jwt, "trace-bin": Buffer.from([1, 254]) });
  expect(status.metadata.get("sum-bin")).toEqual([Buffer.from([0, 255])]);

  const large = randomBytes(1 << 20).toString("hex");
  expect((await unary("/test.Echo/Say", large).result) === large).toBe(true);

  const words = Array.from({ length: 300 }, (_, index) => `word ${index}`);
  expect(await Promise.all(words.map((word) => unary("/test.Echo/Say", word).result))).toEqual(words);

  const letters = client.makeServerStreamRequest("/test.Echo/Spell", encode, decode, "abc", signed);
  expect(await letters.toArray()).toEqual(["a", "b", "c"]);

  const joined = new Promise((resolve) => {
    const upload = client.makeClientStreamRequest("/test.Echo/Join", encode, decode, signed, (error, value) =>
      resolve(error ?? value),
    );
    for (const word of words) upload.write(word);
    upload.end();
  });
  expect(await joined).toBe(words.join(""));

  const chat = client.makeBidiStreamRequest("/test.Echo/Chat", encode, decode, signed);
  for (const word of ["one", "two"]) {
    chat.write(word);
    expect(await once(chat, "data")).toEqual([word.toUpperCase()]);
  }
  chat.end();
  expect(await once(chat, "status")).toMatchObject([{ code: grpc.status.OK }]);
});

test.each(TRANSPORTS)("failures keep their status %s", async (_name, secure) => {
  const { service, client, signed, unary } = await setUp(secure);
  const { NOT_FOUND, PERMISSION_DENIED, UNAVAILABLE, ABORTED, CANCELLED, DEADLINE_EXCEEDED } = grpc.status;

  const failure: grpc.ServiceError = await unary("/test.Echo/Fail").result.catch((error) => error);
  expect(failure).toMatchObject({ code: NOT_FOUND, details: "no café" });
  expect(failure.metadata.get("hint")).toEqual(["tea"]);

  const anonymous = unary("/test.Echo/Say", "", new grpc.Metadata());
  await expect(anonymous.result).rejects.toMatchObject({ code: PERMISSION_DENIED });
  await expect(unary("/test.Gone/Say").result).rejects.toMatchObject({ code: UNAVAILABLE });

  const chat = client.makeBidiStreamRequest("/test.Echo/Chat", encode, decode, signed).resume();
  chat.write("go");
  chat.write("stop");
  expect(await once(chat, "error")).toMatchObject([{ code: ABORTED }]);

  const cancelled = unary("/test.Echo/Hang");
  await expect.poll(() => service.hanging.length).toBe(1);
  cancelled.call.cancel();
  await expect(cancelled.result).rejects.toMatchObject({ code: CANCELLED });
  await expect.poll(() => service.hanging[0]?.cancelled).toBe(true);

  const late = unary("/test.Echo/Hang", "hi", signed, { deadline: Date.now() + 1000 });
  await expect(late.result).rejects.toMatchObject({ code: DEADLINE_EXCEEDED });
  await expect.poll(() => Number(service.hanging[1]?.getDeadline())).toBeLessThan(Date.now() + 15_000);

  const orphan = unary("/test.Echo/Hang");
  await expect.poll(() => service.hanging.length).toBe(3);
  service.server.forceShutdown();
  await expect(orphan.result).rejects.toMatchObject({ code: UNAVAILABLE });
});
