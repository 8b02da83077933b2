import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { expectEcho, expectStatus, newId, send } from "./client.js";
import { jwtFor } from "./jwt.js";
import { expectSame } from "./ledger.js";
import { checksum } from "./util.js";

const passwordOf = (username) => checksum(`password of ${username}`);

/** The identity provider. Its pauses differ, so sign-ins overtake each other. Gives its URL. */
export async function startProvider() {
  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const { username, password } = await json(request).catch(() => ({}));
    await delay(Number.parseInt(passwordOf(username)[0], 16));
    if (password !== passwordOf(username)) response.writeHead(403).end();
    else response.writeHead(200, { "Content-Type": "application/jwt" }).end(jwtFor(username));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

/** One request of a sign-in, which needs the store to count it and to keep its token. */
async function step(gateway, settings, status) {
  const job = { id: newId("login"), needsStore: true, ...settings };
  const answer = await send(gateway, job);
  expectStatus(job, answer, status);
  return answer;
}

function postJson(gateway, credentials, status) {
  const headers = { "content-type": "application/json" };
  return step(gateway, { target: "/authenticate", headers, body: JSON.stringify(credentials) }, status);
}

/** Several users sign in at once. Each token must then be its own user's, at either gateway. */
export function jsonLogins(client) {
  const signIn = async () => {
    const user = newId("user");
    let holder;
    await client.attempt("JSON login", async (gateway) => {
      const { body } = await postJson(gateway, { username: user, password: passwordOf(user) }, 200);
      holder = { user, token: JSON.parse(body).token };
    });
    if (holder) await client.echo("token from a login", { path: "/private", holder });
  };
  return Promise.all([signIn(), signIn(), signIn()]);
}

export function wrongPassword(client) {
  const credentials = { username: newId("user"), password: passwordOf("another") };
  return client.attempt("wrong password", (gateway) => postJson(gateway, credentials, 403));
}

const cookiesOf = ({ headers }) => (headers["set-cookie"] ?? []).map((line) => line.split(";")[0]).join("; ");

const hiddenFieldsOf = (page) =>
  [...String(page).matchAll(/<input type="hidden" name="([^"]+)" value="([^"]*)"/g)].map((field) =>
    field.slice(1),
  );

const pathOf = (location) => location.replace(/^http:\/\/[^/]+/, "");

/** As a browser: is sent to the form, fills it in, and returns to the page that it wanted. Gives its cookies. */
async function signInOnPage(gateway, user) {
  const wanted = `/private/${user}`;
  const accept = "text/html";
  const redirect = await step(gateway, { id: newId("refused"), target: wanted, headers: { accept } }, 302);
  const target = pathOf(redirect.headers.location);
  const page = await step(gateway, { target, headers: { accept } }, 200);
  const form = new URLSearchParams([
    ...hiddenFieldsOf(page.body),
    ["username", user],
    ["password", passwordOf(user)],
  ]);
  const headers = { accept, cookie: cookiesOf(page), "content-type": "application/x-www-form-urlencoded" };
  const signedIn = await step(gateway, { target, headers, body: String(form) }, 303);
  expectSame(`where ${user} returns to`, pathOf(signedIn.headers.location), wanted);
  return cookiesOf(signedIn);
}

/** Two browsers at once sign in, use their session at either gateway, and sign out. */
export function pageLogins(client) {
  const visit = async () => {
    const user = newId("user");
    const headers = {};
    const signIn = async (gateway) => {
      headers.cookie = await signInOnPage(gateway, user);
    };
    if (!(await client.attempt("login page", signIn))) return;
    const job = { id: newId("session"), path: "/private", size: 2000, holder: { user }, headers };
    await client.attempt("session", async (gateway) => expectEcho(job, await send(gateway, job)));
    const signOut = (gateway) => step(gateway, { target: "/login/logout", method: "POST", headers }, 204);
    if (!(await client.attempt("sign-out", signOut))) return;
    // A worker may remember a token for a second.
    await delay(1000);
    await client.refused("ended session", { headers, needsStore: true });
  };
  return Promise.all([visit(), visit()]);
}
