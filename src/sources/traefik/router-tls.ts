import { inFile, notInFile, type RouterContext } from "./context.js";
import { referenceIn } from "./definition.js";
import { isValueMap, type OptionReader } from "./middlewares/options.js";
import { hostNameIn } from "./rules/arguments.js";

const MAX_DOMAINS = 100;

/** The names under `tls.domains`. Undefined if the router asks for no certificate. */
export function certificatesOf(tls: OptionReader, { hasAcme }: RouterContext): string[] | undefined {
  const resolver = tls.text("certresolver");
  if (resolver && !hasAcme)
    tls.warn("certresolver", "orders no certificate, since the gateway has no tls.acme");
  const domains = tls.section("domains");
  const names = new Set<string>();
  for (let index = 0; domains && index < MAX_DOMAINS; index++) {
    const domain = domains.section(String(index));
    for (const text of domain ? [...domain.list("main"), ...domain.list("sans")] : []) {
      const wildcard = text.startsWith("*.") ? "*." : "";
      const name = hostNameIn(text.slice(wildcard.length));
      if (name) names.add(wildcard + name);
      else domains.warn(String(index), "holds something that is no host name, and gets no certificate");
    }
  }
  return resolver || domains ? [...names] : undefined;
}

/**
 * Why the TLS options of a router keep it from being served: the gateway asks clients for no certificate. Those named
 * `default` hold for every router that names none.
 */
export function tlsOptionsFault(
  reference: string | undefined,
  tag: string,
  context: RouterContext,
): string | undefined {
  const { name, provider } = referenceIn(reference ?? "default");
  const subject = `the TLS option ${JSON.stringify((reference ?? name).slice(0, 200))}`;
  const options = inFile(context.file?.tlsOptions, name);
  if (name !== "default" && (options === undefined || provider !== "file")) {
    const cause = options === undefined ? notInFile(context) : 'needs "@file" after its name';
    return `${subject} may demand client certificates, and ${cause}`;
  }
  const keys = isValueMap(options) ? Object.entries(options) : [];
  const harmless =
    /^(?:(?:min|max)version|ciphersuites|curvepreferences|snistrict|alpnprotocols|preferserverciphersuites|disablesessiontickets)$/i;
  const demand = keys.find(([key, value]) => {
    if (harmless.test(key)) return false;
    const settings = key.toLowerCase() === "clientauth" && isValueMap(value) ? Object.entries(value) : [];
    const type = settings.find(([each]) => each.toLowerCase() === "clientauthtype")?.[1];
    return type !== "NoClientCert" && type !== "RequestClientCert" && type !== "VerifyClientCertIfGiven";
  });
  if (demand) return `${subject} has "${demand[0]}", and the gateway cannot demand client certificates`;
  if (reference !== undefined && keys.length > 0)
    context.warn({ tag, message: `${subject} is not applied; the gateway's own TLS settings hold` });
  return undefined;
}
