import type { Redis as Client } from "ioredis";
import { MAX_EARLY_MS } from "../bucket.js";
import type { CounterState, Increment } from "../port.js";

const PREFIX = "servicegateway:count:";

// The Lua script that counts. It is sent with EVAL each time, so a restart, a failover or SCRIPT FLUSH cannot remove
// it. A counter that does not hold a number is replaced. Any other error, such as an ACL's refusal, fails the call.
// If a counter has no expiry, or one later than its window allows, it is set to expire after one window.
// A token bucket has "window/capacity" as its window. It holds the millionths of a token that were gone when it was
// written, and expires when it is full. So its time to live tells how long ago that was, by Redis's own clock.
const COUNT = `
local function take(key, millionths, amount, window, capacity)
  local tokenMs = window / capacity
  local early = math.min(0.5, ${MAX_EARLY_MS} / tokenMs)
  local function lifeOf(stored) return math.max(1, math.ceil(stored / 1e6 * tokenMs)) end
  local elapsed = math.max(0, lifeOf(millionths) - redis.call('PTTL', key))
  local before = math.max(0, millionths / 1e6 - elapsed / tokenMs)
  local gone = math.max(0, math.ceil(before - early))
  local after = before + math.max(0, math.min(amount, capacity - gone))
  local stored = math.floor(after * 1e6 + 0.5)
  redis.call('SET', key, string.format('%.0f', stored), 'PX', string.format('%.0f', lifeOf(stored)))
  return gone + amount, math.ceil(math.max(0, after - early - (capacity - 1)) * tokenMs)
end
local tallies = {}
for i, key in ipairs(KEYS) do
  local amount, window = ARGV[2*i-1], ARGV[2*i]
  local slash = string.find(window, '/', 1, true)
  local added = slash and '0' or amount
  local count = redis.pcall('INCRBY', key, added)
  if type(count) == 'table' then
    if not (string.find(count.err, 'WRONGTYPE') or string.find(count.err, 'not an integer')) then return count end
    redis.call('SET', key, added)
    count = tonumber(added)
  end
  local left
  if slash then
    count, left = take(key, count, tonumber(amount), tonumber(window:sub(1, slash - 1)), tonumber(window:sub(slash + 1)))
  else
    left = redis.call('PTTL', key)
    if left < 0 or left > tonumber(window) then
      redis.call('PEXPIRE', key, window)
      left = tonumber(window)
    end
    if count == 0 then redis.call('DEL', key) end
  end
  tallies[2*i-1], tallies[2*i] = count, left
end
return tallies`;

export async function count(client: Client, counts: readonly Increment[]): Promise<CounterState[]> {
  const args: (string | number)[] = [COUNT, counts.length];
  for (const { key } of counts) args.push(PREFIX + key);
  for (const { amount, windowMs, capacity } of counts)
    args.push(amount, capacity === undefined ? Math.ceil(windowMs) : `${windowMs}/${capacity}`);
  // One flat list is less work for Redis and for its client than a list of pairs.
  const tallies = (await client.call("eval", args)) as number[];
  return counts.map((_increment, index) => ({
    count: tallies[2 * index] as number,
    // A key with 0 ms left still exists in Redis for that millisecond, so the time left is at least 1.
    remainingMs: Math.max(tallies[2 * index + 1] as number, 1),
  }));
}
