import { expect, test } from "vitest";
import { takeTurn } from "./turns.js";

const contendersWith = (weights: number[]) => weights.map((weight) => ({ weight, credit: 0, turns: 0 }));

test.each([[[90, 10]], [[1, 1, 1]], [[99.5, 0.5]], [[5, 3, 2]], [[1000, 1, 1]]])(
  "with the weights %j, nobody is ever a whole request ahead or behind",
  (weights) => {
    const contenders = contendersWith(weights);
    const total = weights.reduce((sum, weight) => sum + weight);
    let worst = 0;
    for (let sent = 1; sent <= 5000; sent++) {
      const chosen = takeTurn(contenders);
      if (chosen) chosen.turns++;
      for (const { weight, turns } of contenders)
        worst = Math.max(worst, Math.abs(turns - (sent * weight) / total));
    }
    expect(worst).toBeLessThan(1);
  },
);

test("when a large part drops out, the small ones share evenly at once", () => {
  const contenders = contendersWith([1000, 1, 1]);
  for (let sent = 0; sent < 400; sent++) takeTurn(contenders);
  const small = contenders.slice(1);
  const turns = Array.from({ length: 20 }, () => takeTurn(small));
  expect(turns.filter((chosen) => chosen === small[0])).toHaveLength(10);
});
