import { startBackend } from "../backend.js";
import { type GatewayOptions, pathApplication, startGateway } from "../gateway.js";
import { authentication, signJwt } from "../identity.js";

/** A gateway with a protected `/app` and an open `/open`. Each call gives the status of one request. */
export async function startSite(settings: object = {}, options: GatewayOptions = {}) {
  const backend = await startBackend((_request, response) => response.end("ok"));
  const open = { ...pathApplication("/open", backend.url), auth: { disable: true }, rate_limiting: true };
  const gateway = await startGateway(
    {
      applications: { app: pathApplication("/app", backend.url), open },
      authentication: { ...authentication, mode: "graphical", provider: { url: `${backend.url}/idp` } },
      ...settings,
    },
    options,
  );
  const status = async (url: string, init?: RequestInit) => {
    const response = await fetch(url, init);
    await response.arrayBuffer();
    return response.status;
  };
  const headers = { "Content-Type": "application/jwt" };
  return {
    ...gateway,
    backend,
    get: (path: string) => status(gateway.url + path),
    use: (token: string) => status(`${gateway.url}/app`, { headers: { Authorization: `Bearer ${token}` } }),
    signOut: (token: string) =>
      status(`${gateway.url}/login/logout?access_token=${token}`, { method: "POST" }),
    put: (token: string) =>
      status(`${gateway.adminUrl}/tokens/${token}`, { method: "PUT", headers, body: signJwt() }),
    revoke: (token: string) => status(`${gateway.adminUrl}/tokens/${token}`, { method: "DELETE" }),
  };
}

export const registryApiOf = (gateway: { output(): string }) =>
  `${/registry listens on (\S+),/.exec(gateway.output())?.[1]}/v1`;
