// Runs one target's inputs. The current one lies in shared memory, where it outlives a hang or a full heap.
import { parentPort, workerData } from "node:worker_threads";
import { Random } from "./random.js";

const { name, seed, ms, shared } = workerData;
const target = await import(`./targets/${name}.js`);
const session = await target.start?.(workerData.directory);
// From here, or a slow start would leave a short run without a single input.
const until = Date.now() + ms;

for (; Date.now() < until; shared.index[0]++) {
  const random = new Random(seed, shared.index[0]);
  const input = target.generate(random);
  shared.length[0] = input.copy(shared.input);
  try {
    if (await target.check(input, random, session)) shared.accepted[0]++;
  } catch (error) {
    parentPort.postMessage({ index: shared.index[0], input, reason: error.stack });
  }
}
await session?.close();
