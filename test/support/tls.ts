import { once } from "node:events";
import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { type ConnectionOptions, connect } from "node:tls";
import { onTestFinished } from "vitest";

export const filesOf = (pair: { certFile: string; keyFile: string }) => ({
  cert_file: pair.certFile,
  key_file: pair.keyFile,
});

/** Every port that the log has announced. */
export const tlsPorts = (output: string) =>
  [...output.matchAll(/TLS on https:\/\/127\.0\.0\.1:(\d+)\n/g)].map((match) => Number(match[1]));

export async function handshake(port: number, options: ConnectionOptions = {}) {
  const socket = connect({ host: "127.0.0.1", port, rejectUnauthorized: false, ...options });
  onTestFinished(() => void socket.destroy());
  await once(socket, "secureConnect");
  return socket;
}

/** The common name of the certificate that is served for `servername`. */
export async function servedName(port: number, servername?: string) {
  const socket = await handshake(port, { servername });
  const name = socket.getPeerCertificate().subject.CN;
  socket.destroy();
  return name;
}

/** All that comes on a stream until it closes. */
export async function outcome(stream: ClientHttp2Stream) {
  const seen = { headers: {} as IncomingHttpHeaders, trailers: {}, interim: [] as unknown[], body: "" };
  stream.on("response", (headers) => Object.assign(seen, { headers }));
  stream.on("trailers", (trailers) => Object.assign(seen, { trailers }));
  stream.on("headers", (headers) => seen.interim.push(headers[":status"]));
  stream.on("data", (chunk: Buffer) => {
    seen.body += chunk.toString("latin1");
  });
  stream.on("error", () => {});
  await new Promise((resolve) => stream.on("close", resolve));
  return { ...seen, status: seen.headers[":status"], code: stream.rstCode };
}
