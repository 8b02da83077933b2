import type { Config } from "../../config/schema.js";
import { applicationSchema } from "../../stages/config.js";
import { CanaryTag } from "../canary-tag.js";
import { hasTag } from "../instances.js";
import type { Membership } from "../selector.js";
import type {
  DefinitionLookup,
  Dialect,
  TagDefinition,
  TagOutcome,
  TagProblem,
  TagRoute,
} from "../tags/dialect.js";
import { shortened } from "../tags/limits.js";
import { isRoutable, pathOf } from "./names.js";
import { asksForGuard, isOwnTag, ownTagsIn, placesRoute, prefixOf } from "./own-tags.js";
import { readSettings, type TagSetting } from "./tag-values.js";

/** What the tags of an instance say of one application. */
export interface TaggedApplication {
  /** Absent for the service's own. */
  readonly name?: string;
  /** What stands before each key in its tag. */
  readonly prefix?: string;
  readonly settings: readonly TagSetting[];
  readonly refusal?: Pick<TagProblem, "tag" | "message">;
  readonly warning?: Pick<TagProblem, "tag" | "message">;
}

const APPLICATION_NAME = /^[\w-]{1,63}$/;
/** Any other value may be a secret. */
const SHOWN_WITH_VALUE = /^routing\.(?:host|hostname|path)$/i;
const ELSEWHERE = /^(?:split|backend\.urls?)(?:\.|$)/i;
const TURN_ON = 'set "discovery.gateway_tags" to true';

export const mainKeyOf = (service: string): string => `gateway.* of ${JSON.stringify(service.toLowerCase())}`;

const furtherKeyOf = (service: string, name: string): string =>
  `gateway.applications.${name}.* of ${JSON.stringify(service.toLowerCase())}`;

/** Whether the routes by name and ID are as they would be without any such tag. */
export const isPlain = ({ settings, refusal }: TaggedApplication): boolean =>
  settings.length === 0 && !refusal;

function shown(prefix: string, [key, text]: TagSetting): string {
  const name = `${prefix}${key}`.replace(/\.$/, "");
  return shortened(
    text !== undefined && SHOWN_WITH_VALUE.test(key) ? `${name}=${text}` : name.replace(/[\s:].*/s, "…"),
  );
}

/** The tags `gateway.<key>=<value>`. */
class OwnDialect implements Dialect<TaggedApplication> {
  readonly #tag: string;
  readonly #prefix: string;
  /** Undefined while the tags are not read. */
  readonly #canaryTag: CanaryTag | undefined;

  constructor(discovery: NonNullable<Config["discovery"]>) {
    const { tag } = discovery;
    this.#tag = tag;
    this.#prefix = prefixOf(tag);
    this.#canaryTag = CanaryTag.of({ discovery });
  }

  selects(_service: string, tags: readonly string[]): boolean {
    // With another `discovery.tag`, a service that has only `gateway.` tags is meant for another gateway.
    return (
      hasTag(tags, this.#tag) ||
      tags.some((tag) => this.owns(tag) && tag.toLowerCase().startsWith(this.#prefix))
    );
  }

  owns(tag: string): boolean {
    return isOwnTag(tag, this.#prefix);
  }

  unread(service: string, { tag, message }: TagProblem): TagDefinition<TaggedApplication>[] {
    return [{ key: mainKeyOf(service), value: { settings: [], refusal: { tag, message } } }];
  }

  read(service: string, tags: readonly string[]): TagDefinition<TaggedApplication>[] {
    const { prefix, main, further } = ownTagsIn(tags, this.#prefix);
    const key = mainKeyOf(service);
    const all = [
      { prefix, settings: main },
      ...[...further].map(([name, settings]) => ({
        name,
        prefix: `${prefix}applications.${name}.`,
        settings,
      })),
    ];
    const tagWhere = (test: (setting: TagSetting) => boolean): string | undefined =>
      all.flatMap((each) => each.settings.filter(test).map((setting) => shown(each.prefix, setting)))[0];
    const first = tagWhere(() => true);
    if (!hasTag(tags, this.#tag)) {
      if (first === undefined || prefix !== this.#prefix) return [];
      const warning = {
        tag: first,
        message: `has no effect on an instance without the tag "${this.#tag}"; add that`,
      };
      return [{ key: `stray ${key}`, value: { settings: [], warning }, isWeak: true }];
    }
    if (!this.#canaryTag) return [{ key, ...ignoring(first, tagWhere(asksForGuard)) }];
    // A canary that repeats only the plain tag means to serve what the others define.
    const isWeak = first === undefined && this.#canaryTag.marks({ tags });
    return all.map((value) => ({
      key: "name" in value ? furtherKeyOf(service, value.name) : key,
      value: value.settings.length > 0 ? value : { settings: [] },
      guards: value.settings.filter(asksForGuard).length - value.settings.filter(opens).length,
      isWeak,
    }));
  }

  compile(key: string, lookUp: DefinitionLookup<TaggedApplication>): TagOutcome {
    const [definition] = lookUp(key);
    if (!definition) return {};
    const { service, value } = definition;
    const problems: TagProblem[] = value.warning ? [{ severity: "warning", service, ...value.warning }] : [];
    if (isPlain(value) || !isRoutable(service)) return { problems };
    const route = this.#routeOf(service, value);
    const guard = value.name === undefined ? undefined : value.settings.find(asksForGuard);
    if (guard && !placesRoute(lookUp(mainKeyOf(service))[0]?.value.settings ?? [])) {
      const message = `does not guard ${pathOf(service)} and the routes by ID, which lead to the same instances; give the service a "routing" of its own to drop those`;
      problems.push({ severity: "warning", service, tag: shown(value.prefix ?? "", guard), message });
    }
    return { routes: [route], problems };
  }

  #routeOf(service: string, application: TaggedApplication): TagRoute {
    const { name, prefix = "", settings: given } = application;
    const { settings, written, fault } = readSettings(applicationSchema, given);
    const byKey = new Map(given.map((setting) => [setting[0], shown(prefix, setting)]));
    const isPlaced = placesRoute(given);
    const isByName = name === undefined && !isPlaced;
    if (isByName) settings.routing = { path: pathOf(service), ...asSection(settings.routing) };
    const placing = given.find((setting) => placesRoute([setting])) ?? (isByName ? undefined : given[0]);
    const tag = placing ? shown(prefix, placing) : this.#tag;
    const refusalOf = (): TagRoute["refusal"] => {
      const [elsewhere] = given.find(([key]) => ELSEWHERE.test(key)) ?? [];
      const message = "tags cannot point a route at another address or service; remove it";
      if (elsewhere !== undefined) return { tag: byKey.get(elsewhere) ?? tag, message };
      if (fault) return { tag: byKey.get(fault.key) ?? tag, message: fault.message };
      if (name !== undefined && !APPLICATION_NAME.test(name)) {
        return { tag, message: 'the name of an application has up to 63 letters, digits, "-" and "_"' };
      }
      return isPlaced || isByName
        ? undefined
        : { tag, message: `needs ${prefix}routing.host or ${prefix}routing.path` };
    };
    const answersItself =
      (settings.respond ?? settings.redirect) !== undefined && settings.backend === undefined;
    return {
      // The service's name in front keeps it from taking the name, and so the tokens, of another's application.
      name: name === undefined ? service : `${service}/${name}`,
      service,
      tag,
      settings: isPlaced || isByName ? settings : { routing: { host: false } },
      tagOf: Object.fromEntries([...written].map(([path, key]) => [path, byKey.get(key) ?? tag])),
      selector: answersItself ? undefined : { services: [service], membership: this.#carriersOf(name) },
      refusal: application.refusal ?? refusalOf(),
      isByName,
    };
  }

  #carriersOf(name: string | undefined): Membership {
    const carries = (tags: readonly string[]): boolean =>
      hasTag(tags, this.#tag) && (name === undefined || ownTagsIn(tags, this.#prefix).further.has(name));
    return {
      key: JSON.stringify([this.#tag, name, this.#canaryTag?.name]),
      choose: (instances) =>
        instances.filter(({ tags }) => carries(tags) || this.#canaryTag?.marks({ tags })),
    };
  }
}

const opens = ([key, text]: TagSetting): boolean =>
  /^auth\.disable$/i.test(key) && text?.toLowerCase() === "true";

/** A value in place of the section becomes a key that the schema refuses. */
const asSection = (routing: unknown): object =>
  typeof routing === "object" || routing === undefined ? { ...routing } : { type: routing };

/** Where the tags are off. One instance that asks for a guard decides for all, since it would be served without. */
function ignoring(
  first: string | undefined,
  guard: string | undefined,
): Omit<TagDefinition<TaggedApplication>, "key"> {
  if (guard !== undefined) {
    const refusal = { tag: guard, message: `asks for a guard, but such tags are not read; ${TURN_ON}` };
    return { value: { settings: [], refusal } };
  }
  const warning = first === undefined ? undefined : { tag: first, message: `is ignored; ${TURN_ON}` };
  return { value: { settings: [], warning }, isWeak: true };
}

export const ownDialect = ({ discovery }: Config): Dialect<TaggedApplication> | undefined =>
  discovery && new OwnDialect(discovery);
