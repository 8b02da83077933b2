import type { Answer, Exchange } from "../../../gateway/exchange.js";
import type { Authentication } from "../../../gateway/snapshot.js";
import { isNavigation } from "./navigation.js";
import { redirectAnswer } from "./responses.js";
import { percentEncode, RETURN_FIELD } from "./return-address.js";

/** Tells the login page which application refused, so that it sends nobody back to be refused again. */
export const APPLICATION_PARAMETER = "application";

/** Many proxies refuse a request line of 8 KiB. A longer return address is left out. */
const LONGEST_RETURN = 7000;

/** For the admit stage: sends a browser that was refused to the login page, on the host that it asked. */
export function redirectToLogin(
  settings: Authentication | undefined,
): ((exchange: Exchange) => Answer | undefined) | undefined {
  if (settings?.mode !== "graphical") return undefined;
  const { login_route } = settings.graphical;
  return ({ request, route, client, rivals = [] }) => {
    if ((request.method !== "GET" && request.method !== "HEAD") || !isNavigation(request)) return undefined;
    const target = request.target.replace(/[\x80-\xff]+/g, (raw) =>
      percentEncode(Buffer.from(raw, "latin1")),
    );
    const query = new URLSearchParams({ [RETURN_FIELD]: client.prefix + target });
    if (query.toString().length > LONGEST_RETURN) query.delete(RETURN_FIELD);
    for (const name of [route.entry.name, ...rivals]) query.append(APPLICATION_PARAMETER, name);
    return redirectAnswer(302, `${client.prefix}${login_route}?${query}`);
  };
}
