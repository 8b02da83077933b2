const MIB = 1024 * 1024;

/** All that one worker stores: bodies, headers and keys. */
export const MAX_CACHE_BYTES = 64 * MIB;
export const MAX_BODY_BYTES = 8 * MIB;
/** What one worker remembers about URLs whose misses are not worth merging. */
export const MAX_HINT_BYTES = 2 * MIB;
/** Answers under one key that differ by `Vary`. A lookup walks through them. */
export const MAX_VARIANTS = 32;

/** How long a request waits for another's fetch before it makes its own. */
export const MAX_WAIT_MS = 5000;
/** The same, once the answer has begun without a length: it may never end. */
export const MAX_UNSIZED_WAIT_MS = 1000;
/** No client is there to give up on a refresh in the background. */
export const MAX_REFRESH_MS = 60_000;
