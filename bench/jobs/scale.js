import { once } from "node:events";
import { table } from "../report/table.js";
import { Fleet } from "../support/fleet.js";
import { residentMiB } from "../support/usage.js";

export const scale = {
  about: "memory, and the time from start until every discovered service is served",
  programs: [],

  async run(lab, _contenders, { services }) {
    const fleet = await Fleet.start(lab);
    const row = table("Services", "All served (s)", "Memory (MiB)");
    const figures = [];
    for (const size of [services, 10 * services]) {
      await fleet.growTo(size);
      const { child, startMs } = await fleet.startGateway();
      const memory = residentMiB(child.pid);
      figures.push({ startMs, memory });
      row(String(size), (startMs / 1000).toFixed(2), memory.toFixed(0));
      child.kill();
      await once(child, "exit");
    }
    const [few, many] = figures;
    row(
      "Ratio (10 is in proportion)",
      (many.startMs / few.startMs).toFixed(1),
      (many.memory / few.memory).toFixed(1),
    );
  },
};
