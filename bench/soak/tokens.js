import { expectStatus } from "./client.js";
import { jwtFor } from "./jwt.js";
import { call } from "./site.js";

async function administer(gateway, path, options, expected) {
  const { status, text } = await call(gateway.adminPort, path, options);
  expectStatus({ id: `${options.method} /tokens`, needsStore: true }, { status, body: text }, expected);
  return text;
}

export async function issue(gateway, user) {
  const options = { method: "POST", headers: { "Content-Type": "application/jwt" }, body: jwtFor(user) };
  return { user, token: JSON.parse(await administer(gateway, "/tokens", options, 200)).token };
}

export const revoke = (gateway, { token }) =>
  administer(gateway, `/tokens/${encodeURIComponent(token)}`, { method: "DELETE" }, 204);
