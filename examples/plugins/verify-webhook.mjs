// Admits only requests whose body is signed with a shared secret, as GitHub signs its webhooks.
import { createHmac, timingSafeEqual } from "node:crypto";

/** @type {import("servicegateway").Plugin<{ secret: string, header?: string }>} */
export default {
  phase: "before_auth",
  setup({ secret, header = "X-Hub-Signature-256" }) {
    // With an empty secret, anybody could sign.
    if (typeof secret !== "string" || secret === "") throw new Error('the option "secret" is required');
    return {
      async onRequest(request) {
        const [, signature] = /^sha256=([\da-f]{64})$/i.exec(request.headers.get(header) ?? "") ?? [];
        if (!signature) return { status: 401, body: { msg: "the signature is missing" } };
        const expected = createHmac("sha256", secret)
          .update(await request.body())
          .digest();
        if (!timingSafeEqual(Buffer.from(signature, "hex"), expected)) {
          return { status: 401, body: { msg: "the signature is wrong" } };
        }
      },
    };
  },
};
