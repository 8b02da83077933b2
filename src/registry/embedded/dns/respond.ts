import dns, { type Answer, type OptAnswer, type Packet } from "dns-packet";
import { type Log, messageOf } from "../../../util/log.js";
import { type Registry, RegistryError } from "../../port.js";
import { lookUp, soa } from "./zone.js";

const HEADER_BYTES = 12;
const PLAIN_UDP_BYTES = 512;
/** Fits the smallest IPv6 path without fragments. */
const MAX_UDP_BYTES = 1232;
const MAX_TCP_BYTES = 0xffff;
export const MAX_QUERY_BYTES = 4096;

const IS_RESPONSE = 0x8000;
const OPCODE = 0x7800;
const RCODE = { formatError: 1, serverFailure: 2, noSuchName: 3, notImplemented: 4, refused: 5 } as const;

function edns(extendedRcode: number): OptAnswer {
  const rest = { ednsVersion: 0, flags: 0, flag_do: false, options: [] };
  return { type: "OPT", name: ".", udpPayloadSize: MAX_UDP_BYTES, extendedRcode, ...rest };
}

function decode(message: Buffer): Packet | undefined {
  if (message.length > MAX_QUERY_BYTES || message.readUInt16BE(4) !== 1) return undefined;
  try {
    const query = dns.decode(message);
    // The response repeats the question, so it must encode back to the same bytes. One with a dot inside a label
    // does not.
    const echo = dns.encode({ questions: query.questions }).subarray(HEADER_BYTES);
    return echo.equals(message.subarray(HEADER_BYTES, HEADER_BYTES + echo.length)) ? query : undefined;
  } catch {
    return undefined;
  }
}

/** RFC 2181 §9: additional records go first, and only missing answers set the truncation flag. */
function encodeWithin(limit: number, packet: Packet, opt: Answer[]): Buffer {
  const { answers = [], additionals = [], flags = 0 } = packet;
  const whole = { ...packet, additionals: [...additionals, ...opt] };
  if (dns.encodingLength(whole) <= limit) return dns.encode(whole);
  let room = limit - dns.encodingLength({ ...packet, answers: [], additionals: opt });
  const fitting = answers.filter((answer) => {
    room -= dns.encodingLength({ answers: [answer] }) - HEADER_BYTES;
    return room >= 0;
  });
  const truncated = room < 0 ? dns.TRUNCATED_RESPONSE : 0;
  return dns.encode({ ...packet, flags: flags | truncated, answers: fitting, additionals: opt });
}

/**
 * Answers one DNS message. A message that is itself a response is ignored, or two servers could answer each other
 * for ever.
 */
export async function respond(
  registry: Registry,
  message: Buffer,
  transport: "udp" | "tcp",
  log: Log,
): Promise<Buffer | undefined> {
  if (message.length < HEADER_BYTES || message.readUInt16BE(2) & IS_RESPONSE) return undefined;
  const echoed = message.readUInt16BE(2) & (OPCODE | dns.RECURSION_DESIRED | dns.CHECKING_DISABLED);
  const query = decode(message);
  const [question] = query?.questions ?? [];
  const options = query?.additionals?.filter((record) => record.type === "OPT") ?? [];
  const [option] = options;
  const offered = Math.min(Math.max(option?.udpPayloadSize ?? 0, PLAIN_UDP_BYTES), MAX_UDP_BYTES);
  const reply = (flags: number, records: Packet = {}): Buffer =>
    encodeWithin(
      transport === "tcp" ? MAX_TCP_BYTES : offered,
      {
        type: "response",
        id: message.readUInt16BE(0),
        flags: echoed | flags,
        questions: query?.questions,
        ...records,
      },
      // RFC 6891 §6.1.3: BADVERS, for any version but 0.
      option ? [edns(option.ednsVersion === 0 ? 0 : 1)] : [],
    );

  if (echoed & OPCODE) return reply(RCODE.notImplemented);
  if (!question || options.length > 1) return reply(RCODE.formatError);
  if (option?.ednsVersion) return reply(0);
  const { name, type, class: kind = "IN" } = question;
  if (!/(^|\.)consul$/i.test(name) || !["IN", "ANY"].includes(kind)) return reply(RCODE.refused);
  if (["AXFR", "IXFR"].includes(type)) return reply(RCODE.notImplemented);
  try {
    const records = await lookUp(registry, name, type);
    if (records?.answers.length) return reply(dns.AUTHORITATIVE_ANSWER, records);
    return reply(dns.AUTHORITATIVE_ANSWER | (records ? 0 : RCODE.noSuchName), { authorities: [soa()] });
  } catch (error) {
    // An unavailable registry has already logged the reason, and a line for each query would flood the log.
    if (!(error instanceof RegistryError))
      log.error(`registry: the DNS query for ${name} failed: ${messageOf(error)}`);
    return reply(RCODE.serverFailure);
  }
}
