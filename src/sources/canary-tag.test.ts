import { expect, it } from "vitest";
import type { Config } from "../config/schema.js";
import { CanaryTag } from "./canary-tag.js";
import type { RegisteredInstance } from "./instances.js";

const tag = CanaryTag.of({ discovery: { tag: "gateway", gateway_tags: true } } as Config) as CanaryTag;
const instance = (service: string, value?: string) =>
  ({
    service,
    weight: 1,
    tags: value === undefined ? [] : [`Gateway.canary_percent${value}`],
  }) as unknown as RegisteredInstance;

it.each([
  [["=10", "=10"], 0.1, 0],
  [[" = 2.5% "], 0.025, 0],
  [["=100"], 1, 0],
  [["=50", "=10"], 0.1, 1],
  [["=50", "=50", "=10"], 0.5, 1],
  [["=10", "=ten"], 0.1, 1],
  [["=101", "=-1", "=", "", ":10", "=1e2"], 0, 6],
])("the values %j give the share %d, with %d problems", (values, share, problems) => {
  const instances = [instance("shop"), ...values.map((value) => instance("shop", value))];
  expect(tag.sharesAmong(instances)?.share).toBe(share);
  expect(tag.problems(instances)).toHaveLength(problems);
});

it("takes a canary's share from its own service alone", () => {
  const instances = [instance("a"), instance("b"), instance("b", "=20"), instance("b", "=20")];
  const shares = tag.sharesAmong(instances);
  expect(shares?.share).toBe(0.1);
  expect(instances.map((each) => shares?.weights.get(each))).toEqual([1, 0.8, 0.1, 0.1]);
});

it.each([
  [["gateway.canary_percent=10"], 0.1],
  [["public.canary_percent=20"], 0.2],
  [["gateway.canary_percent=10", "public.canary_percent=20"], 0.2],
  [["other.canary_percent=10"], undefined],
])("under another discovery.tag, %j gives the share %s", (tags, share) => {
  const other = new CanaryTag({ discovery: { tag: "Public", gateway_tags: true } } as Config);
  expect(other.sharesAmong([instance("shop"), { ...instance("shop"), tags }])?.share).toBe(share);
});
