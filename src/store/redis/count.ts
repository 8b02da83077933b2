import type { Redis as Client } from "ioredis";
import type { CounterState, Increment } from "../port.js";

const PREFIX = "servicegateway:count:";

// Sent whole each time, so no restart, failover or SCRIPT FLUSH can take it away.
// A counter that holds no number is replaced; any other error, such as an ACL's refusal, fails the call.
// A counter without an expiry, or with one beyond its window, gets the window.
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
  tallies[i] = {count, left}
end
return tallies`;

export async function count(client: Client, counts: readonly Increment[]): Promise<CounterState[]> {
  const keys = counts.map(({ key }) => PREFIX + key);
  const values = counts.flatMap(({ amount, windowMs }) => [amount, Math.ceil(windowMs)]);
  const tallies = (await client.call("eval", [COUNT, keys.length, ...keys, ...values])) as [number, number][];
  // Redis keeps a key through the millisecond in which it expires.
  return tallies.map(([count, left]) => ({ count, remainingMs: Math.max(left, 1) }));
}
