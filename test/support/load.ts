import { Agent, get, type RequestOptions } from "node:http";
import { onTestFinished } from "vitest";

/** One GET, on a connection of its own unless an agent is given. Unlike `fetch`, it can set any header. */
export function getOnce(url: string, options: RequestOptions = {}) {
  return new Promise<{ status: number | undefined; body: string }>((resolve, reject) => {
    get(url, { agent: false, ...options }, (response) => {
      let body = "";
      response.on("data", (chunk) => {
        body += chunk;
      });
      response.on("end", () => resolve({ status: response.statusCode, body })).on("error", reject);
    }).on("error", reject);
  });
}

/** Steady GETs, on kept-alive and on fresh connections. `stop` gives what was not answered with 200. */
export function startLoad(url: string) {
  const keepAlive = new Agent({ keepAlive: true });
  const failures: unknown[] = [];
  let answered = 0;
  let running = true;
  const clients = [keepAlive, keepAlive, keepAlive, false].map(async (agent) => {
    for (let sent = 0; running && sent < 50_000 && failures.length < 10; sent++) {
      const answer = await getOnce(url, { agent }).catch((error) => ({ status: 0, body: String(error) }));
      if (answer.status === 200) answered++;
      else failures.push(answer);
    }
  });
  const stop = async () => {
    running = false;
    await Promise.all(clients);
    keepAlive.destroy();
    return failures;
  };
  onTestFinished(() => {
    running = false;
    keepAlive.destroy();
  });
  return { answered: () => answered, stop };
}
