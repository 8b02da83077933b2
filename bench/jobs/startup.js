import { median, printVerdict, table } from "../report/table.js";
import { startBackend } from "../support/backend.js";

export const startup = {
  about: "from the start of the process to the first proxied answer, on both cores",
  programs: [],

  async run(lab, contenders, { rounds }) {
    const backend = await startBackend(lab);
    const row = table("Proxy", "workers", "median, ms", "slowest, ms");
    const ours = [];
    for (const { name, start } of contenders) {
      for (const workers of [1, 2]) {
        const times = [];
        for (let round = 0; round < rounds; round++) {
          const began = performance.now();
          const { pid } = await start(lab, { backendPort: backend.port, core: "both", workers });
          times.push(performance.now() - began);
          await lab.stop(pid);
        }
        row(name, workers, median(times).toFixed(0), Math.max(...times).toFixed(0));
        if (name === "servicegateway") ours.push(median(times));
      }
    }
    const slower = Math.max(...ours);
    printVerdict("within a second", `${slower.toFixed(0)} ms`, slower < 1000);
  },
};
