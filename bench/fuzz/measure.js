// Prints what each of a target's shapes costs at its usual size and at ten times that.
import { GCProfiler, getHeapStatistics } from "node:v8";

const FACTOR = 10;
/** Caches and the collector make linear work look up to twice as steep. Quadratic work shows as about 100. */
const TOLERATED = 2 * FACTOR;
const ROUNDS = 5;
const ROUND_MS = 15;

/** CPU time and heap allocation of one call. What was allocated bounds what was held at once. */
async function cost(work, input) {
  const profiler = new GCProfiler();
  profiler.start();
  const heap = getHeapStatistics().used_heap_size;
  const cpu = process.cpuUsage();
  let calls = 0;
  for (const end = performance.now() + ROUND_MS; calls === 0 || performance.now() < end; calls++)
    await work(input);
  const { user, system } = process.cpuUsage(cpu);
  let allocated = getHeapStatistics().used_heap_size - heap;
  for (const { beforeGC, afterGC } of profiler.stop().statistics) {
    allocated += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  }
  return { ms: (user + system) / 1000 / calls, KB: allocated / 1024 / calls };
}

const name = process.argv[2];
const { shapes } = await import(`./targets/${name}.js`);
for (const [shape, [size, make, work]] of Object.entries(shapes)) {
  const inputs = [make(size), make(size * FACTOR)];
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++)
    rounds.push([await cost(work, inputs[0]), await cost(work, inputs[1])]);
  const figures = ["ms", "KB"].map((unit) => {
    const [usual, large] = [0, 1].map((at) => Math.min(...rounds.map((round) => round[at][unit])));
    const steep = large / usual > TOLERATED;
    if (steep) process.exitCode = 1;
    return `${usual.toFixed(2)} → ${large.toFixed(2)} ${unit} (×${(large / usual).toFixed(1)}${steep ? ", TOO STEEP" : ""})`;
  });
  console.log(`${`${name}: ${shape}`.padEnd(42)}${figures[0].padEnd(40)}${figures[1]}`);
}
