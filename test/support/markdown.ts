export interface CodeBlock {
  readonly language: string;
  /** The words after the language on the opening fence. */
  readonly label: string;
  readonly text: string;
  readonly line: number;
}

const FENCED = /^( *)(`{3,})(\S*) *(.*)\n([\s\S]*?)^\1\2$/gm;

export function codeBlocks(page: string): CodeBlock[] {
  return [...page.matchAll(FENCED)].map(({ 3: language = "", 4: label = "", 5: text = "", index }) => ({
    language,
    label,
    text,
    line: page.slice(0, index).split("\n").length,
  }));
}

/** The targets of links and images that have no scheme. */
export function relativeLinks(page: string): string[] {
  const prose = page.replace(FENCED, "").replace(/(`+).+?\1/g, "");
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)/g)]
    .map(([, target = ""]) => target)
    .filter((target) => !/^[a-z]+:/.test(target));
}

/** The anchors that GitHub gives to the headings. */
export function anchors(page: string): Set<string> {
  const found = new Set<string>();
  for (const [, heading = ""] of page.replace(FENCED, "").matchAll(/^#+ (.+)/gm)) {
    const slug = heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\d _-]/gu, "")
      .replaceAll(" ", "-");
    let anchor = slug;
    for (let repeat = 1; found.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    found.add(anchor);
  }
  return found;
}
