/** Key prefixes. Each ends in a slash, except that the root is empty if it is the top of the store. */
export interface KvLayout {
  readonly root: string;
  readonly applications: string;
}

/** Where the configuration lies under `-consul-base`. A base that ends in `/applications` means its parent. */
export function kvLayout(base: string): KvLayout {
  const folders = base.split("/").filter((folder) => folder !== "");
  if (folders.at(-1) === "applications") folders.pop();
  const root = folders.map((folder) => `${folder}/`).join("");
  return { root, applications: `${root}applications/` };
}
