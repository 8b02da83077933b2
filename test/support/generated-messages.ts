/** Generators of HTTP/1.1 messages as latin1 text: mostly valid, and rich in what decides framing. */
import fc from "fast-check";

const oneOf = fc.constantFrom;
const rarely = <T>(usual: fc.Arbitrary<T>, odd: fc.Arbitrary<T>) =>
  fc.oneof({ arbitrary: usual, weight: 7 }, odd);
const textOf = (characters: string) => fc.string({ unit: oneOf(...characters), maxLength: 12 });
const content = fc
  .array(oneOf("a", "\xff", "\0", "\r\n", "0\r\n\r\n", "GET / HTTP/1.1\r\n", "HTTP/1.1 200 OK\r\n"))
  .map((parts) => parts.join(""));

const plainField = fc
  .tuple(oneOf("X-A", "x-a", "Cookie", "X_!#~"), oneOf("", " ", "\t "), textOf('ab:,;" \t\xa0\xff'))
  .map(([name, blank, value]) => `${name}:${blank}${value}\r\n`);
const telling = oneOf(
  ...["close", "keep-alive", "X-A", "Content-Length", "Transfer-Encoding"].map(
    (name) => `Connection: ${name}`,
  ),
  ...["Content-Length: 0", "Content-Length: 3", "Transfer-Encoding: chunked", "Transfer-Encoding: gzip"],
  ...["Keep-Alive: timeout=5", "TE: trailers", "Trailer: X-A", "Upgrade: h2c", "Expect: 100-continue"],
);
const fieldBlock = fc
  .array(
    rarely(
      plainField,
      telling.map((line) => `${line}\r\n`),
    ),
    { maxLength: 4 },
  )
  .map((lines) => lines.join(""));

const dataChunk = fc
  .tuple(oneOf("", "00"), content, oneOf("", ";a", ";a=b;c", ';a="b;\\"c"'))
  .map(([zeros, data, extension]) => `${zeros}${(data.length + 1).toString(16)}${extension}\r\n${data}.\r\n`);
const blanks = rarely(oneOf(""), oneOf(" ", "\t"));

/** The last field line of a head, the blank line and the body. */
const framedBody = fc.oneof(
  content.map((data) => (data.length % 2 ? "\r\n" : `\r\n${data}`)),
  fc
    .tuple(oneOf("", "0"), content, blanks)
    .map(([zero, data, blank]) => `Content-Length: ${zero}${data.length}${blank}\r\n\r\n${data}`),
  fc
    .tuple(oneOf("chunked", "Chunked"), blanks, fc.array(dataChunk, { maxLength: 3 }), fieldBlock)
    .map(
      ([coding, blank, chunks, trailers]) =>
        `Transfer-Encoding: ${coding}${blank}\r\n\r\n${chunks.join("")}0\r\n${trailers}\r\n`,
    ),
);
const version = rarely(oneOf("HTTP/1.1"), oneOf("HTTP/1.0"));

export const requestText = fc
  .tuple(
    oneOf("GET", "HEAD", "POST", "PUT", "OPTIONS", "M-SEARCH"),
    rarely(
      textOf("ab/?&=%2.;|{").map((path) => `/${path}`),
      oneOf("*", "http://b.test/a?b", "http://b.test"),
    ),
    version,
    fieldBlock,
    framedBody,
  )
  .map(
    ([method, target, version, ...rest]) =>
      `${method} ${target} ${version}\r\nHost: a.test\r\n${rest.join("")}`,
  );

export const responseText = fc
  .tuple(
    rarely(
      oneOf(""),
      oneOf("HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"),
    ),
    version,
    oneOf("200 OK", "200", "201 ", "204 No Content", "205 Reset", "304 Not Modified", "599 Caf\xe9 au lait"),
    fieldBlock,
    framedBody,
  )
  .map(([interim, version, status, ...rest]) => `${interim}${version} ${status}\r\n${rest.join("")}`);

const anywhere = fc.noBias(fc.nat(9999));
const edit = fc.record({
  at: anywhere,
  remove: fc.nat(2),
  insert: fc.oneof(
    oneOf(
      "",
      " ",
      "\t",
      "\r",
      "\n",
      "\r\n",
      "\r\n ",
      ":",
      ";",
      ",",
      '"',
      "0",
      "f",
      "+",
      "\0",
      "\x7f",
      "\xa0",
    ),
    fc.nat(255).map((code) => String.fromCharCode(code)),
  ),
});

export const mutated = (messages: fc.Arbitrary<string>) =>
  fc.tuple(messages, fc.array(edit, { minLength: 1, maxLength: 2 })).map(([message, edits]) =>
    edits.reduce((text, { at, remove, insert }) => {
      const index = at % text.length;
      return text.slice(0, index) + insert + text.slice(index + remove);
    }, message),
  );

export const cutPoints = rarely(fc.array(anywhere), fc.constant("everywhere" as const));

export function split(text: string, cuts: number[] | "everywhere") {
  if (cuts === "everywhere") return [...text].map((byte) => Buffer.from(byte, "latin1"));
  const bounds = [...new Set([0, text.length, ...cuts.map((cut) => cut % text.length)])].sort(
    (a, b) => a - b,
  );
  return bounds.slice(1).map((end, index) => Buffer.from(text.slice(bounds[index], end), "latin1"));
}
