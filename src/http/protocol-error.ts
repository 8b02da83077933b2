/** A message that we refuse to read. `status` is the answer, where its sender is a client. */
export class ProtocolError extends Error {
  readonly status: number;

  constructor(message: string, status = 400) {
    super(message);
    this.status = status;
  }
}
