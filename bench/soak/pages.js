// Documents with links: how a backend serves them, and what a client must get.
import { EventEmitter, once } from "node:events";
import { pipeline } from "node:stream/promises";
import { setTimeout as delay } from "node:timers/promises";
import * as zlib from "node:zlib";
import { expectEcho, expectStatus, newId, send } from "./client.js";
import { expectSame } from "./ledger.js";

/** The application `site` publishes the backend's `/pages`. */
export const PAGES = "/pages";
const STREAMED_PIECES = 8;

const CODINGS = {
  gzip: {
    encoder: () => zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH }),
    decoder: zlib.createGunzip,
  },
  br: {
    encoder: () =>
      zlib.createBrotliCompress({
        flush: zlib.constants.BROTLI_OPERATION_FLUSH,
        params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 },
      }),
    decoder: zlib.createBrotliDecompress,
  },
};

/** One part of a document. The links under `relative` and `absolute` are to be mapped, and the others to stay. */
const PIECES = {
  html: (name, { relative, absolute }) =>
    `<section><a href="${relative}/${name}?a=1">é ${name}</a><img src="${absolute}/${name}.png">` +
    `<a href="https://elsewhere.test/pages/${name}">/pages/</a><a href="near/${name}">€</a></section>`,
  json: (name, { relative, absolute }) =>
    JSON.stringify({ href: `${relative}/${name}`, self: { href: `${absolute}/${name}` }, text: `/pages/é` }),
};

function piecesOf({ id, user, format, count }, bases) {
  const pieces = Array.from({ length: count }, (_, index) => PIECES[format](`${id}-${user}-${index}`, bases));
  if (format === "html") return pieces;
  return pieces.map((piece, index) => `${index === 0 ? "[" : ","}${piece}${index === count - 1 ? "]" : ""}`);
}

/** Emits a request's ID whenever its client has got another piece of a streamed page. */
const arrivals = new EventEmitter();

/**
 * The backend's side. A streamed page goes on only when its client has the last piece, so a gateway that holds
 * the page back gets no further.
 */
export async function servePage({ id, user }, request, response) {
  const [, , format, mode, count] = request.url.split(/[/?]/);
  const absolute = `http://127.0.0.1:${request.socket.localPort}${PAGES}`;
  const pieces = piecesOf({ id, user, format, count: Number(count) }, { relative: PAGES, absolute });
  const coding = request.headers["accept-encoding"];
  const encoder = CODINGS[coding]?.encoder();
  response.setHeader("Content-Type", format === "html" ? "text/html; charset=utf-8" : "application/json");
  response.setHeader("Content-Location", `${absolute}/${id}`);
  if (encoder) response.setHeader("Content-Encoding", coding).once("close", () => encoder.destroy());
  encoder?.pipe(response);
  const output = encoder ?? response;
  if (mode === "whole") return output.end(pieces.join(""));

  const closed = new AbortController();
  response.once("close", () => closed.abort());
  for (const [index, piece] of pieces.entries()) {
    // Cut at a place that moves, so that it falls into tags, links and characters.
    const bytes = Buffer.from(piece);
    const cut = 1 + ((index * 37 + Number(/\d+$/.exec(id))) % (bytes.length - 1));
    output.write(bytes.subarray(0, cut));
    await delay(20);
    const arrived = once(arrivals, id, { signal: closed.signal });
    output.write(bytes.subarray(cut));
    await arrived;
  }
  output.end();
}

/** Decodes an answer, and reports each piece as it becomes whole. */
const readPage = (id) => async (answer) => {
  const chunks = [];
  let reported = 0;
  const decoder = CODINGS[answer.headers["content-encoding"]]?.decoder();
  await pipeline(answer, ...(decoder ? [decoder] : []), async (decoded) => {
    for await (const chunk of decoded) {
      chunks.push(chunk);
      if (arrivals.listenerCount(id) === 0) continue;
      const whole = String(Buffer.concat(chunks)).split("</section>").length - 1;
      if (whole > reported) arrivals.emit(id);
      reported = whole;
    }
  });
  return Buffer.concat(chunks);
};

/** Each request has a host of its own, so a link that was made for another request never fits. */
function fetchPage(client, kind, { format, mode, count }) {
  const id = newId("page");
  const holder = client.pick(client.holders);
  const coding = client.pick(["identity", ...Object.keys(CODINGS)]);
  const headers = { host: `${id}.test`, "accept-encoding": coding };
  const job = { id, holder, headers, path: `/site/${format}/${mode}/${count}`, read: readPage(id) };
  const base = `http://${id}.test/site`;
  const expected = piecesOf({ id, user: holder.user, format, count }, { relative: base, absolute: base });
  return client.attempt(kind, async (gateway) => {
    const answer = await send(gateway, job);
    expectStatus(job, answer, 200);
    // Piece by piece first, so that a violation shows the wrong link.
    const got = format === "html" ? String(answer.body).split(/(?<=<\/section>)/) : [];
    for (const [index, piece] of got.entries()) expectSame(`piece ${index} of ${id}`, piece, expected[index]);
    expectEcho(job, answer, expected.join(""));
    expectSame(`the Content-Location of ${id}`, answer.headers["content-location"], `${base}/${id}`);
    expectSame(`the coding of ${id}`, answer.headers["content-encoding"] ?? "identity", coding);
  });
}

export function rewrittenLinks(client) {
  const format = client.pick(["html", "json"]);
  return fetchPage(client, "rewritten links", { format, mode: "whole", count: 1 + client.random(500) });
}

export function streamedPages(client) {
  const page = { format: "html", mode: "streamed", count: STREAMED_PIECES };
  return Promise.all([fetchPage(client, "streamed page", page), fetchPage(client, "streamed page", page)]);
}
