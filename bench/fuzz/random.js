const AWKWARD_BYTES = [..."\0\t\n\r \"%'(),-./09:;<=>[\\]{}\x7f\x80\xa0\xc0\xff"];
const MAX_INPUT = 128 * 1024;

function scramble(value) {
  const once = Math.imul(value ^ (value >>> 16), 0x21f0aaad);
  const twice = Math.imul(once ^ (once >>> 15), 0x735a2d97);
  return (twice ^ (twice >>> 15)) >>> 0;
}

/** Every choice for one input follows from the seed and the input's number, so any input can be made again. */
export class Random {
  #state;

  constructor(seed, index) {
    this.#state = scramble(scramble(seed) + index);
  }

  below(limit) {
    this.#state = (this.#state + 0x9e3779b9) >>> 0;
    return scramble(this.#state) % limit;
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** Up to `most` results of `make`. */
  some(most, make) {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  /** Cuts a buffer into pieces: of single bytes, small, or large. */
  split(buffer) {
    const longest = this.pick([1, 4, 40, buffer.length + 1]) + (buffer.length >> 9);
    const pieces = [];
    for (let at = 0; at < buffer.length; at += pieces.at(-1).length) {
      pieces.push(buffer.subarray(at, at + 1 + this.below(longest)));
    }
    return pieces;
  }

  /** Leaves a third of all texts whole, and damages the others in up to four places. */
  mutate(text) {
    let result = text;
    for (let left = this.oneIn(3) ? 0 : 1 + this.below(4); left > 0; left--) {
      const start = this.below(result.length + 1);
      const end = start + this.below(this.oneIn(4) ? 40 : 3);
      result = result.slice(0, start) + this.#replacement(result, start, end) + result.slice(end);
    }
    return result.slice(0, this.oneIn(30) ? this.below(result.length + 1) : MAX_INPUT);
  }

  #replacement(text, start, end) {
    const from = this.below(text.length + 1);
    return this.pick([
      () => "",
      () => this.pick(AWKWARD_BYTES),
      () => String.fromCharCode(this.below(256)),
      () => text.slice(from, from + this.below(30)),
      () => text.slice(start, end).repeat(this.below(this.oneIn(40) ? 5000 : 6)),
    ])();
  }
}

/** Expands `«name»` by a random rule of that name. Deep down it takes the first rule, which must not recur. */
export function expand(rules, random, text = "«start»", depth = 0) {
  return text.replace(/«(\w+)»/g, (_whole, name) =>
    expand(rules, random, depth > 9 ? rules[name][0] : random.pick(rules[name]), depth + 1),
  );
}
