import { type ConnectionOptions, createSecureContext, type SecureContext } from "node:tls";
import type { Endpoint } from "../../../http/client.js";
import { type MeshCredentials, type MeshIdentity, meshServerName, spiffeUri, urisIn } from "./identity.js";
import { MeshServer } from "./server.js";

/** With `ca` given, neither Node's authorities nor the system's are trusted. */
const contextOf = ({ roots, cert, key }: MeshCredentials): SecureContext =>
  createSecureContext({ ca: [...roots], cert, key });

/** A worker's part in Consul Connect. Its servers read it for each connection, so new credentials change no pool. */
export class Mesh {
  #credentials: MeshCredentials;
  #context: SecureContext;

  constructor(credentials: MeshCredentials) {
    this.#context = contextOf(credentials);
    this.#credentials = credentials;
  }

  /** Another object after each change. */
  get credentials(): MeshCredentials {
    return this.#credentials;
  }

  use(credentials: MeshCredentials): void {
    this.#context = contextOf(credentials);
    this.#credentials = credentials;
  }

  serverAt({ address, port }: Endpoint, identity: MeshIdentity, h2: boolean): MeshServer {
    return new MeshServer(this, { address, port }, identity, h2);
  }

  /** It never offers a session to resume, since Node would then skip the check of the identity. */
  optionsFor(identity: MeshIdentity): ConnectionOptions {
    const wanted = spiffeUri(identity, this.#credentials);
    return {
      secureContext: this.#context,
      rejectUnauthorized: true,
      servername: meshServerName(identity, this.#credentials),
      checkServerIdentity(_name, { subjectaltname }) {
        const shown = urisIn(subjectaltname);
        if (shown.length === 1 && shown[0] === wanted) return undefined;
        return new Error(
          `its certificate has the identity ${shown.join(" and ") || "of no service"}, and not ${wanted}`,
        );
      },
    };
  }
}
