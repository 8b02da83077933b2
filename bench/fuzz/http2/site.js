// The command under test, with backends on loopback: two that behave, and one that plays a script.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer as createHttp1Server } from "node:http";
import { connect, createServer as createHttp2Server } from "node:http2";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { COMMAND } from "../../support/gateway.js";

export const HOST = "127.0.0.1";
const LARGE = Buffer.alloc(600 * 1024, "a");
const ANSWER_MS = 10_000;

export const ignore = () => {};

function behave(request, response) {
  request.on("error", ignore);
  const action = request.url.slice(1);
  if (action === "echo") return request.pipe(response);
  if (action === "silent") return;
  request.resume();
  if (action === "broken") return response.write("half", () => setImmediate(() => response.destroy()));
  response.writeHead({ refuse: 401, accept: 202 }[action] ?? 200, { "cache-control": "max-age=5" });
  response.end(action === "large" ? LARGE : "");
}

function makeCertificate(directory) {
  const pair = { cert_file: join(directory, "cert.pem"), key_file: join(directory, "key.pem") };
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gateway.test";
  execFileSync("openssl", [...request.split(" "), "-out", pair.cert_file, "-keyout", pair.key_file], {
    stdio: "pipe",
  });
  return pair;
}

export class Site {
  /** Gets each connection to the scripted backend. */
  onScripted = (socket) => socket.destroy();
  port = 0;
  tlsPort = 0;
  #directory;
  #servers = [];
  #command;
  #exited;
  #output = "";
  /** A client that behaves, on one connection for as long as the command runs. */
  #bystander;

  static async start(directory) {
    const site = new Site();
    site.#directory = directory;
    const scripted = createServer({ noDelay: true }, (socket) => site.onScripted(socket.on("error", ignore)));
    const http1 = await site.#listen(createHttp1Server(behave));
    const backends = {
      h1: { url: http1 },
      cached: { url: http1 },
      h2: {
        url: await site.#listen(createHttp2Server({ maxSessionMemory: 1_000_000 }, behave)),
        protocol: "h2",
      },
      scripted: { url: await site.#listen(scripted), protocol: "h2", timeouts: { idle: "50ms" } },
    };
    const applications = {};
    for (const [name, backend] of Object.entries(backends)) {
      applications[name] = { routing: { type: "path", path: `/${name}` }, backend };
    }
    applications.cached.caching = { enabled: true };
    const tls = { port: 0, certificates: [makeCertificate(directory)] };
    writeFileSync(join(directory, "gateway.json"), JSON.stringify({ applications, tls }));
    await site.#run();
    return site;
  }

  /** Throws if the command has died, has logged an internal error, or fails a good request. It is then started anew. */
  async verify() {
    const failure = await Promise.all([this.#ask("h1"), this.#ask("h2")]).then(ignore, (error) => error);
    const logged = /internal error.*(\n\s+at .*)*|\w*Warning: .*/.exec(this.#output)?.[0];
    if (!failure && !logged) {
      // The last line may be incomplete.
      this.#output = this.#output.slice(-1000);
      return;
    }
    const ending = await this.#stop();
    const reason =
      ending === "SIGKILL"
        ? (logged ?? `a well-formed request failed: ${failure.message}`)
        : `the command ended with ${ending}`;
    const error = new Error(`${reason}\n${this.#output.slice(-3000)}`);
    await this.#run();
    throw error;
  }

  async close() {
    await this.#stop();
    for (const server of this.#servers) server.close();
  }

  async #listen(server) {
    await once(server.listen(0, HOST), "listening");
    this.#servers.push(server);
    return `http://${HOST}:${server.address().port}`;
  }

  async #run() {
    const addresses = ["", "admin-", "monitor-"].flatMap((of) => [`-${of}addr=${HOST}`, `-${of}port=0`]);
    const files = [
      `-config=${join(this.#directory, "gateway.json")}`,
      `-data-dir=${join(this.#directory, "data")}`,
    ];
    this.#command = spawn(process.execPath, [COMMAND, "-workers=1", ...addresses, ...files]);
    this.#exited = once(this.#command, "close");
    this.#output = "";
    await new Promise((resolve, reject) => {
      let ready = false;
      const read = (chunk) => {
        this.#output += chunk;
        if (ready) return;
        this.port = Number(/ready: proxy on \S+:(\d+),/.exec(this.#output)?.[1]);
        this.tlsPort = Number(/TLS on \S+:(\d+)\n/.exec(this.#output)?.[1]);
        ready = this.port > 0 && this.tlsPort > 0;
        if (ready) resolve();
      };
      this.#command.stdout.on("data", read);
      this.#command.stderr.on("data", read);
      this.#exited.then(() => reject(new Error(`the command did not start:\n${this.#output}`)));
    });
    this.#bystander = connect(`http://${HOST}:${this.port}`).on("error", ignore);
  }

  /** Gives the signal or the status with which it ended. */
  async #stop() {
    this.#bystander.destroy();
    this.#command.kill("SIGKILL");
    const [status, signal] = await this.#exited;
    return signal ?? `status ${status}`;
  }

  async #ask(application) {
    const headers = { ":method": "POST", ":path": `/${application}/echo` };
    const stream = this.#bystander.request(headers);
    stream.setTimeout(ANSWER_MS, () => stream.destroy(new Error(`no answer within ${ANSWER_MS} ms`)));
    const body = await text(stream.end("still there"));
    if (body !== "still there") throw new Error(`/${application} answered ${JSON.stringify(body)}`);
  }
}
