const TIMEOUT_MS = 3000;
const MAX_BYTES = 1024 * 1024;

/** The text at a key URL, bounded in time and size. */
export async function download(address: string, stop: AbortController): Promise<string> {
  const url = new URL(address);
  const headers = new Headers({ Accept: "application/jwk-set+json, application/json, */*" });
  if (url.username || url.password) {
    const credentials = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`));
    headers.set("Authorization", `Basic ${credentials.toString("base64")}`);
    url.username = url.password = "";
  }
  const timer = setTimeout(() => stop.abort(new Error(`no answer in ${TIMEOUT_MS / 1000}s`)), TIMEOUT_MS);
  try {
    const response = await fetch(url, { headers, signal: stop.signal });
    if (!response.ok) throw new Error(`status ${response.status}`);
    if (url.protocol === "https:" && !response.url.startsWith("https:")) {
      throw new Error("redirected away from HTTPS");
    }
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of response.body ?? []) {
      size += chunk.length;
      if (size > MAX_BYTES) throw new Error(`the answer is larger than ${MAX_BYTES} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  } catch (error) {
    // fetch says "fetch failed", and keeps the reason in the cause.
    throw error instanceof TypeError && error.cause ? error.cause : error;
  } finally {
    clearTimeout(timer);
    // Releases the connection of an answer that was not read to its end.
    stop.abort();
  }
}
