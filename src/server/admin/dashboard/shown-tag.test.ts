import { expect, test } from "vitest";
import { shownTag } from "./shown-tag.js";

test.each([
  "gateway",
  "v1.2.3",
  "version=1.2.3",
  "traefik.enable=true",
  "traefik.http.routers.a.rule=Host(`a.example.com`)",
  "gateway.routing.host=a.example.com",
  "urlprefix-a.example.com:8080/b strip=/b",
])("shows %s whole", (tag) => {
  expect(shownTag(tag)).toBe(tag);
});

test.each([
  ["traefik.http.middlewares.m.basicauth.users=a:b", "traefik.http.middlewares.m.basicauth.users=…"],
  [" edge.http.middlewares.m.basicauth.users:a:b=", "edge.http.middlewares.m.basicauth.users:…"],
  ["traefik.http.routers.a.rule=Header(`X-Key`,`b`)", "traefik.http.routers.a.rule=Header(`X-Key`,`…`)"],
  ["gateway.headers.request.set.X.enable=b", "gateway.headers.request.set.X.enable=…"],
  ["gateway.backend.password = a b", "gateway.backend.password =…"],
  [
    "urlprefix-/a redirect=301,https://a:b@example.com/",
    "urlprefix-/a redirect=301,https://REDACTED@example.com/",
  ],
  ["api_key=a b", "api_key=…"],
])("hides the secret of %s", (tag, shown) => {
  expect(shownTag(tag)).toBe(shown);
});
