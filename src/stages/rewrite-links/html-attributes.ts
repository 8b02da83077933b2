import { editCss } from "./css.js";
import type { UrlEditor } from "./edits.js";
import { editPolicy, editRefresh, editSrcset, editUrl, editUrlList } from "./url-lists.js";

/** Attributes, how they hold URLs, and the elements on which they do. Without elements: on any. */
const URL_ATTRIBUTES: readonly (readonly [names: string, editor: UrlEditor, elements?: string])[] = [
  ["href src action formaction poster xlink:href", editUrl],
  ["srcset imagesrcset", editSrcset],
  ["style fill stroke filter mask clip-path cursor marker-start marker-mid marker-end", editCss],
  ["ping", editUrlList, "a area"],
  ["attributionsrc", editUrlList, "a area img script"],
  ["cite", editUrl, "blockquote del ins q"],
  ["data codebase", editUrl, "object"],
  ["archive", editUrlList, "object"],
  ["background", editUrl, "body table tbody td tfoot th thead tr"],
  ["longdesc", editUrl, "frame iframe img"],
  ["manifest", editUrl, "html"],
];

const BY_NAME = new Map(
  URL_ATTRIBUTES.flatMap(([names, editor, elements]) =>
    names.split(" ").map((name) => [name, { editor, elements: elements?.split(" ") }] as const),
  ),
);

/** Undefined if the attribute holds no URL. Names are in lower case. */
export function attributeEditor(element: string, attribute: string): UrlEditor | undefined {
  const known = BY_NAME.get(attribute);
  return known && (known.elements?.includes(element) ?? true) ? known.editor : undefined;
}

/** The attributes of `meta` that tell what its `content` is. */
export const META_KEYS = new Set(["http-equiv", "name", "property", "itemprop"]);

const URL_PROPERTY =
  /^(?:name|property)=(?:og:url|og:(?:image|audio|video)(?::(?:secure_)?url)?|twitter:(?:url|image|player)|msapplication-(?:config|starturl|tileimage))$/;
const URL_ITEM = /^itemprop=(?:image|logo|(?:content|embed|thumbnail)?url)$/;

/** For the `content` of a `meta` element that has this key, given as `attribute=value` in lower case. */
export function metaEditor(key: string): UrlEditor | undefined {
  if (key === "http-equiv=refresh") return editRefresh;
  if (key === "http-equiv=content-security-policy") return editPolicy;
  return URL_PROPERTY.test(key) || URL_ITEM.test(key) ? editUrl : undefined;
}
