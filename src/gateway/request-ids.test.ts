import { expect, test } from "vitest";
import { newRequestId } from "./request-ids.js";

test("IDs are UUIDs of version 4, differ, and vary in every random digit", () => {
  const ids = Array.from({ length: 2000 }, newRequestId);
  const uuid = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;
  expect(ids.filter((id) => !uuid.test(id))).toEqual([]);
  expect(new Set(ids).size).toBe(ids.length);
  const digitsSeen = Array.from({ length: 36 }, (_, place) => new Set(ids.map((id) => id[place])).size);
  expect(digitsSeen.filter((count) => count === 16)).toHaveLength(30);
});
