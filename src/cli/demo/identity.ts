import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { decodeJwt, SignJWT } from "jose";
import { generateKeys } from "../../util/key-generation.js";

export const ACCOUNT = { username: "demo", password: "demo" } as const;

export interface IdentityProvider {
  readonly url: string;
  /** In PEM. */
  readonly publicKey: string;
}

async function knows(request: IncomingMessage): Promise<boolean> {
  const given = (await json(request).catch(() => null)) as Record<string, unknown> | null;
  return given?.username === ACCOUNT.username && given.password === ACCOUNT.password;
}

/** Trades the one account's password for a JWT, with a key that lasts as long as the process. */
export async function startIdentityProvider(): Promise<IdentityProvider> {
  const { publicKey, privateKey } = generateKeys("ec", { namedCurve: "P-256" });
  const server = createServer(async (request, response) => {
    if (!(await knows(request))) return void response.writeHead(403).end();
    const jwt = new SignJWT({ sub: ACCOUNT.username }).setProtectedHeader({ alg: "ES256" });
    const signed = await jwt.setExpirationTime("1h").sign(privateKey);
    response.writeHead(200, { "Content-Type": "application/jwt" }).end(signed);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    publicKey: publicKey.export({ type: "spki", format: "pem" }).toString(),
  };
}

/** A protected service. It reads the user from the JWT, which the gateway has verified. */
export const account: RequestListener = ({ headers }, response) => {
  let user: string | undefined;
  try {
    user = decodeJwt(String(headers["x-jwt"])).sub;
  } catch {
    return void response.writeHead(403).end();
  }
  response.writeHead(200, { "Content-Type": "text/plain; charset=utf-8" }).end(`Signed in as ${user}\n`);
};
