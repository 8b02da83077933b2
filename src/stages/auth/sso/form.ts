import type { BaseExchange } from "../../../gateway/exchange.js";
import { type Reservation, readBody } from "../login/read-body.js";
import { queryOf, RETURN_FIELD } from "./redirect.js";

/** The text fields of a posted form, or the status that refuses it. */
export async function readForm(
  exchange: BaseExchange,
  reservation: Reservation,
): Promise<URLSearchParams | 400 | 413 | 415> {
  const body = await readBody(exchange, reservation);
  return body ? parseForm(body, exchange.request.headers.get("content-type") ?? "") : 413;
}

export async function parseForm(body: Buffer, type: string): Promise<URLSearchParams | 400 | 415> {
  if (/^application\/x-www-form-urlencoded\s*(;|$)/i.test(type)) return new URLSearchParams(body.toString());
  if (!/^multipart\/form-data\s*;/i.test(type)) return 415;
  try {
    const form = new URLSearchParams();
    for (const [name, value] of await new Response(body, { headers: { "Content-Type": type } }).formData()) {
      if (typeof value === "string") form.append(name, value);
    }
    return form;
  } catch {
    return 400;
  }
}

/** The return address as the client gave it, in the form or else in the URL. */
export function wantedReturn({ request }: BaseExchange, form?: URLSearchParams): string | undefined {
  return form?.get(RETURN_FIELD) || queryOf(request.target).get(RETURN_FIELD) || undefined;
}
