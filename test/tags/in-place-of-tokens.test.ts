import { expect, test } from "vitest";
import { authentication } from "../support/identity.js";
import { startTagSite } from "../support/tags.js";

const router = (name: string, ...more: string[]) => [
  "traefik.enable=true",
  `traefik.http.routers.${name}.rule=PathPrefix(\`/${name}\`)`,
  ...more,
];
const as = (password: string) => ({ headers: { authorization: `Basic ${btoa(`ann:${password}`)}` } });

test("Traefik's basicauth replaces authentication only with allow_open, and only on its route", async () => {
  const site = await startTagSite({ authentication, discovery: { traefik: true, allow_open: true } });
  await site.register("plain", router("plain"));
  await site.register(
    "staff",
    router(
      "staff",
      "traefik.http.routers.staff.middlewares=m",
      "traefik.http.middlewares.m.basicauth.users=ann:{SHA}qUqP5cyxm6YcTAhz05Hph5gvu9M=",
    ),
  );
  await expect.poll(() => site.who("/staff", as("test"))).toBe("staff-1");
  expect(await site.who("/staff", as("wrong"))).toBe(401);
  expect(await site.who("/staff")).toBe(401);
  await expect.poll(() => site.who("/plain", as("test"))).toBe(403);

  await site.reload({ authentication, discovery: { traefik: true } });
  await expect.poll(() => site.who("/staff", as("test"))).toBe(403);
});
