import type { Redis as Client } from "ioredis";
import type { CounterState, Increment } from "../port.js";

const PREFIX = "servicegateway:count:";

// The Lua script that counts. It is sent with EVAL each time, so a restart, a failover or SCRIPT FLUSH cannot remove
// it. A counter that does not hold a number is replaced. Any other error, such as an ACL's refusal, fails the call.
// If a counter has no expiry, or one later than its window allows, it is set to expire after one window.
const COUNT = `
local tallies = {}
for i, key in ipairs(KEYS) do
  local amount, window = ARGV[2*i-1], ARGV[2*i]
  local count = redis.pcall('INCRBY', key, amount)
  if type(count) == 'table' then
    if not (string.find(count.err, 'WRONGTYPE') or string.find(count.err, 'not an integer')) then return count end
    redis.call('SET', key, amount)
    count = tonumber(amount)
  end
  local left = redis.call('PTTL', key)
  if left < 0 or left > tonumber(window) then
    redis.call('PEXPIRE', key, window)
    left = tonumber(window)
  end
  if count == 0 then redis.call('DEL', key) end
  tallies[2*i-1], tallies[2*i] = count, left
end
return tallies`;

export async function count(client: Client, counts: readonly Increment[]): Promise<CounterState[]> {
  const args: (string | number)[] = [COUNT, counts.length];
  for (const { key } of counts) args.push(PREFIX + key);
  for (const { amount, windowMs } of counts) args.push(amount, Math.ceil(windowMs));
  // One flat list is less work for Redis and for its client than a list of pairs.
  const tallies = (await client.call("eval", args)) as number[];
  return counts.map((_increment, index) => ({
    count: tallies[2 * index] as number,
    // A key with 0 ms left still exists in Redis for that millisecond, so the time left is at least 1.
    remainingMs: Math.max(tallies[2 * index + 1] as number, 1),
  }));
}
