import { UpstreamError } from "../../../http/client.js";

/** An instance in the mesh has refused the gateway's certificate, and so has read nothing of what was sent. */
export class MeshDenial extends UpstreamError {
  constructor(message: string, cause: unknown) {
    super("connect", message, cause);
  }
}
