import { discard } from "../../../http/body.js";
import { Fields } from "../../../http/fields.js";
import type { Cancellation, Response } from "../../../http/message.js";
import { readWhole, UNCOUNTED } from "../login/read-body.js";
import type { TlsOptionsFor } from "../provider-tls.js";
import { requestUrl } from "../request-url.js";
import { decode } from "../swap/decode.js";

const TIMEOUT_MS = 3000;
const MAX_BYTES = 1024 * 1024;
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];

/** Some hosts refuse a request without `User-Agent`. */
const HEADERS = Fields.from({
  Accept: "application/jwk-set+json, application/json, */*",
  "User-Agent": "servicegateway",
});

/** The text at a key URL, bounded in time and size. */
export async function download(address: string, tls: TlsOptionsFor, stop: Cancellation): Promise<string> {
  const timer = setTimeout(() => stop.cancel(), TIMEOUT_MS);
  try {
    const { status, headers, body } = await follow(new URL(address), tls, stop);
    if (status < 200 || status > 299) throw new Error(`status ${status}`);
    // Keys must arrive however busy the worker is, and there is only one download at a time.
    const bytes = await readWhole(body, MAX_BYTES, stop, UNCOUNTED);
    if (!bytes) throw new Error(`the answer broke off, or is larger than ${MAX_BYTES} bytes`);
    const plain = await decode(bytes, headers, MAX_BYTES, UNCOUNTED);
    if (!plain) throw new Error(`the answer cannot be decoded, or is then larger than ${MAX_BYTES} bytes`);
    return plain.toString();
  } catch (error) {
    throw stop.cancelled ? new Error(`no answer in ${TIMEOUT_MS / 1000}s`) : error;
  } finally {
    clearTimeout(timer);
    // Releases the connection of an answer that was not read to its end.
    stop.cancel();
  }
}

async function follow(start: URL, tls: TlsOptionsFor, stop: Cancellation): Promise<Response> {
  let url = start;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await requestUrl(url, { method: "GET", headers: HEADERS }, tls, stop);
    const location = response.headers.get("location");
    if (location === undefined || !REDIRECTS.includes(response.status)) return response;
    discard(response.body);
    url = new URL(location, url);
    if (start.protocol === "https:" && url.protocol !== "https:")
      throw new Error("redirected away from HTTPS");
    if (url.origin === start.origin) [url.username, url.password] = [start.username, start.password];
  }
  throw new Error(`more than ${MAX_REDIRECTS} redirects`);
}
