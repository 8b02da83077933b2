import { escapeText } from "../../gateway/routing/spelling.js";

export const isRoutable = (name: string): boolean => !/^\.{0,2}$|\p{Cc}/u.test(name);

/** Always one segment, so that a name such as `api/admin` cannot reach into another application's paths. */
export const pathOf = (name: string): string => `/${name.replace(/[^\w\-.~!$&'()*+,;=:@]+/g, escapeText)}`;
