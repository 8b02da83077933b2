/**
 * Checks the structure of an LMDB file with ordinary reads. LMDB itself maps the file into memory and trusts it, so a
 * missing or garbled page would end the process with a signal, or lead a write to destroy what is left.
 *
 * The layout is that of LMDB's data version 2 on a 64-bit, little-endian machine. The file has no checksums, so a
 * changed byte within a value can go unnoticed here; it cannot harm LMDB.
 */
import { isUtf8 } from "node:buffer";
import { fstatSync, readSync } from "node:fs";
import { endianness } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";

/** On other machines the fields have other offsets, so the check would take a valid file for a damaged one. */
export const KNOWN_LAYOUT = endianness() === "LE" && process.arch.includes("64");

// The offsets of fields within a page, a header page, a tree's description, a node and a link to a long value.
const PAGE = { number: 0, transaction: 8, kind: 18, lower: 20, upper: 22, run: 20, body: 24 } as const;
const HEADER = {
  magic: 24,
  version: 28,
  pageSize: 48,
  free: 48,
  main: 96,
  lastPage: 144,
  transaction: 152,
  end: 160,
} as const;
const TREE = { depth: 6, entries: 32, root: 40 } as const;
const NODE = { size: 0, flags: 4, keySize: 6, key: 8 } as const;
const LINK = { page: 0, run: 16, end: 24 } as const;

const KIND = { branch: 1, leaf: 2, overflow: 4, header: 8, mask: 0xff } as const;
const MAGIC = 0xbeefc0de;
const VERSION = 2;
const LONG_VALUE = 1;
const MAX_DEPTH = 32;
/** The check lets other work run after this long. */
const SLICE_MS = 5;

/** Its message says what is wrong with the file. */
export class FormatError extends Error {}

interface Tree {
  readonly depth: number;
  readonly entries: number;
  readonly root: number;
}

/** The state of the file after one commit. */
export interface Header {
  readonly pageSize: number;
  readonly lastPage: number;
  readonly transaction: number;
  readonly main: Tree;
  /** It lists the pages that a write may use again. */
  readonly free: Tree;
}

const int64 = (bytes: Buffer, at: number): number =>
  bytes.readInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at);

function readInto(bytes: Buffer, fd: number, position: number): Buffer {
  if (readSync(fd, bytes, 0, bytes.length, position) === bytes.length) return bytes;
  const { size } = fstatSync(fd);
  throw new FormatError(size === 0 ? "it is empty" : `it is cut short at ${size} bytes`);
}

function headerAt(fd: number, position: number): Header {
  const bytes = readInto(Buffer.alloc(HEADER.end), fd, position);
  const pageSize = bytes.readUInt32LE(HEADER.pageSize);
  const sound =
    (bytes.readUInt16LE(PAGE.kind) & KIND.mask) === KIND.header &&
    bytes.readUInt32LE(HEADER.magic) === MAGIC &&
    bytes.readUInt16LE(HEADER.version) === VERSION &&
    pageSize >= 256 &&
    pageSize <= 65_536 &&
    (position === 0 || position === pageSize);
  if (!sound) throw new FormatError("its header is garbled");
  const tree = (at: number): Tree => ({
    depth: bytes.readUInt16LE(at + TREE.depth),
    entries: int64(bytes, at + TREE.entries),
    root: int64(bytes, at + TREE.root),
  });
  return {
    pageSize,
    lastPage: int64(bytes, HEADER.lastPage),
    transaction: int64(bytes, HEADER.transaction),
    main: tree(HEADER.main),
    free: tree(HEADER.free),
  };
}

/**
 * Returns the newer of the two header pages, which commits write in turn. Both must be valid: otherwise LMDB might
 * fall back on the older one, and bring back what the last commit deleted.
 */
export function readHeader(fd: number): Header {
  try {
    return laterHeader(fd);
  } catch {
    // A commit may have been writing a header at that very moment.
    return laterHeader(fd);
  }
}

function laterHeader(fd: number): Header {
  const even = headerAt(fd, 0);
  const odd = headerAt(fd, even.pageSize);
  readInto(Buffer.alloc(1), fd, 2 * even.pageSize - 1);
  const [later, earlier] = even.transaction >= odd.transaction ? [even, odd] : [odd, even];
  const inTurn = later.transaction - earlier.transaction <= 1 || earlier.transaction === 0;
  if (!inTurn || later.transaction < 0 || later.lastPage < Math.max(1, earlier.lastPage)) {
    throw new FormatError("its header is garbled");
  }
  return later;
}

/** Visits every page that `header` leads to. The caller holds a read transaction, so that no write reuses them. */
export async function checkPages(fd: number, header: Header): Promise<void> {
  let sliceEnd = performance.now() + SLICE_MS;
  for (const _ of new PageCheck(fd, header).steps()) {
    if (performance.now() < sliceEnd) continue;
    await nextTurn();
    sliceEnd = performance.now() + SLICE_MS;
  }
}

const garbled = (page: number): FormatError => new FormatError(`its page ${page} is garbled`);

class PageCheck {
  readonly #fd: number;
  readonly #header: Header;
  readonly #page: Buffer;
  /** One byte for each page of the file, which is set once the check has visited that page. */
  readonly #inUse: Uint8Array;

  constructor(fd: number, header: Header) {
    this.#fd = fd;
    this.#header = header;
    this.#page = Buffer.alloc(header.pageSize);
    this.#inUse = new Uint8Array(Math.ceil(fstatSync(fd).size / header.pageSize));
  }

  /** Yields after each page. */
  *steps(): Generator<void> {
    yield* this.#tree(this.#header.main, isJsonText);
    yield* this.#tree(this.#header.free, (list) => this.#isFreeList(list));
  }

  /** Level by level and in the order of the file, which lets the disk read ahead. */
  *#tree({ depth, entries, root }: Tree, isValue: (value: Buffer) => boolean): Generator<void> {
    const empty = root === -1;
    if (empty !== (depth === 0) || depth > MAX_DEPTH) throw new FormatError("its header is garbled");
    let level = empty ? [] : [root];
    for (let height = depth; height > 1; height--) {
      const children: number[] = [];
      for (const number of level) {
        for (const node of this.#nodes(number, KIND.branch)) children.push(this.#page.readUIntLE(node, 6));
        yield;
      }
      level = children.sort((a, b) => a - b);
    }
    let found = 0;
    for (const number of level) {
      for (const node of this.#nodes(number, KIND.leaf)) {
        if (!isValue(this.#valueOf(node, number))) throw garbled(number);
        found++;
      }
      yield;
    }
    if (found !== entries) throw new FormatError(`it holds ${found} of its ${entries} entries`);
  }

  /** Loads a page of a tree, and gives the offsets of its nodes. */
  #nodes(number: number, kind: number): number[] {
    const page = this.#load(number, 1, kind, this.#page);
    const [lower, upper] = [page.readUInt16LE(PAGE.lower), page.readUInt16LE(PAGE.upper)];
    if (lower === 0 || lower % 2 !== 0 || lower > upper || PAGE.body + upper > page.length)
      throw garbled(number);
    const nodes: number[] = [];
    for (let pointer = PAGE.body; pointer < PAGE.body + lower; pointer += 2) {
      const node = PAGE.body + page.readUInt16LE(pointer);
      if (node < PAGE.body + upper || node + NODE.key > page.length) throw garbled(number);
      if (node + NODE.key + page.readUInt16LE(node + NODE.keySize) > page.length) throw garbled(number);
      nodes.push(node);
    }
    return nodes;
  }

  #valueOf(node: number, number: number): Buffer {
    const page = this.#page;
    const size = page.readUInt32LE(node + NODE.size);
    const flags = page.readUInt16LE(node + NODE.flags);
    const start = node + NODE.key + page.readUInt16LE(node + NODE.keySize);
    if (flags === 0 && start + size <= page.length) return page.subarray(start, start + size);
    if (flags !== LONG_VALUE || start + LINK.end > page.length) throw garbled(number);
    const [first, run] = [int64(page, start + LINK.page), int64(page, start + LINK.run)];
    if (PAGE.body + size > run * page.length) throw garbled(number);
    const pages = this.#load(first, run, KIND.overflow);
    if (pages.readUInt32LE(PAGE.run) !== run) throw garbled(first);
    return pages.subarray(PAGE.body, PAGE.body + size);
  }

  #load(first: number, run: number, kind: number, into?: Buffer): Buffer {
    const { pageSize, lastPage, transaction } = this.#header;
    const end = first + run;
    if (first < 2 || end > lastPage + 1)
      throw new FormatError(`it refers to a page ${first} that it never had`);
    if (end > this.#inUse.length)
      throw new FormatError(`it is cut short at ${fstatSync(this.#fd).size} bytes`);
    for (let number = first; number < end; number++) {
      if (this.#inUse[number]) throw garbled(number);
      this.#inUse[number] = 1;
    }
    const bytes = readInto(into ?? Buffer.allocUnsafe(run * pageSize), this.#fd, first * pageSize);
    // LMDB would write in place to a page that claims to be from a later transaction.
    const writtenBy = int64(bytes, PAGE.transaction);
    const sound =
      int64(bytes, PAGE.number) === first &&
      (bytes.readUInt16LE(PAGE.kind) & KIND.mask) === kind &&
      writtenBy >= 0 &&
      writtenBy <= transaction;
    if (!sound) throw garbled(first);
    return bytes;
  }

  /** A count, and then numbers: a free page, 0 for none, or the negated length of a run that begins at the next. */
  #isFreeList(list: Buffer): boolean {
    const count = list.length < 8 ? -1 : int64(list, 0);
    if (count < 0 || 8 * (count + 1) > list.length) return false;
    for (let at = 8; at <= 8 * count; at += 8) {
      const entry = int64(list, at);
      if (Math.abs(entry) > this.#header.lastPage || this.#inUse[entry]) return false;
    }
    return true;
  }
}

/** Much quicker than parsing, and enough to find a stretch of zeros or noise. */
const isJsonText = (value: Buffer): boolean => value.length > 0 && !value.includes(0) && isUtf8(value);
