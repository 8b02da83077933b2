// All that a plugin's author sees. It imports nothing, so that no internal type reaches the package's declarations.

/** A `Buffer`. Where Node's types are not installed, it is described as the `Uint8Array` that it also is. */
export type PluginBytes = typeof globalThis extends {
  Buffer: { isBuffer(value: unknown): value is infer Bytes };
}
  ? Bytes
  : Uint8Array;

export type PluginPhase = "before_auth" | "after_auth";

/** Names are taken in any case. Values are text, and travel as UTF-8. Iteration gives names in lower case. */
export interface PluginHeaders extends Iterable<[name: string, value: string]> {
  /** Repeated lines are joined. Use `getAll` for `Set-Cookie`. */
  get(name: string): string | undefined;
  getAll(name: string): string[];
  has(name: string): boolean;
  /** Throws for a name or a value that HTTP does not allow, such as one with a line break. */
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
}

export interface PluginMessage {
  readonly headers: PluginHeaders;
  /** The whole body, without its content coding. Rejects above 16 MiB. A body that nobody asks for streams on. */
  body(): Promise<PluginBytes>;
  /** Replaces the body, and removes the headers that described the old bytes. */
  setBody(body: string | Uint8Array): void;
}

export interface PluginRequest extends PluginMessage {
  readonly method: string;
  /** The public host, with the port if the client named one. */
  readonly host: string;
  /** The public path and query. */
  readonly target: string;
  readonly clientAddress: string;
  /** As in the logs and in `X-Request-Id`. */
  readonly id: string;
  /** Those of the verified JWT, once a token has been read. Each request has its own copy. */
  readonly claims: Readonly<Record<string, unknown>> | undefined;
}

export interface PluginResponse extends PluginMessage {
  status: number;
}

/** An answer of the plugin's own. */
export interface PluginAnswer {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string | readonly string[] | undefined>>;
  /** Text and bytes are sent as they are, and any other object as JSON. */
  readonly body?: string | Uint8Array | object;
}

/** An answer, or nothing to let the message go on. */
// biome-ignore lint/suspicious/noConfusingVoidType: a function without `return` must fit.
export type PluginResult = PluginAnswer | undefined | void;

/** What a plugin does for one application. */
export interface PluginHooks {
  onRequest?(request: PluginRequest): PluginResult | Promise<PluginResult>;
  onResponse?(response: PluginResponse, request: PluginRequest): PluginResult | Promise<PluginResult>;
  /** Called when the application changes or goes, after its requests under way, and when the gateway stops. */
  close?(): unknown;
}

export interface Plugin<Options = unknown> {
  /** The default is `after_auth`. */
  readonly phase?: PluginPhase;
  /** Called once for each application and worker. If it throws, that application refuses its requests. */
  setup(options: Options): PluginHooks | Promise<PluginHooks>;
}

/** Gives types only: a plain object works too. */
export const definePlugin = <Options = Record<string, unknown>>(plugin: Plugin<Options>): Plugin<Options> =>
  plugin;
