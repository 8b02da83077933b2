import type { SourceText } from "./source.js";
import type { TemplateFunction, Value } from "./value.js";

export type Term = { readonly offset: number } & (
  | { readonly kind: "literal"; readonly value: Value }
  | { readonly kind: "dot" }
  | { readonly kind: "variable"; readonly name: string }
  | { readonly kind: "function"; readonly name: string; readonly target: TemplateFunction }
  | { readonly kind: "group"; readonly pipeline: PipeNode }
);

/** A term and the fields after it, as in `$service.Address.Port`. */
export interface Operand {
  readonly term: Term;
  readonly fields: readonly string[];
}

export interface CommandNode {
  readonly head: Operand;
  readonly args: readonly Operand[];
}

export interface PipeNode {
  readonly offset: number;
  readonly variables: readonly string[];
  /** The variables exist already (`=`), and are not declared here (`:=`). */
  readonly assigns: boolean;
  readonly commands: readonly CommandNode[];
}

export interface Branch {
  readonly pipeline: PipeNode;
  readonly body: NodeList;
}

export type TemplateNode = { readonly offset: number } & (
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "action"; readonly pipeline: PipeNode }
  | { readonly kind: "if" | "with"; readonly branches: readonly Branch[]; readonly otherwise: NodeList }
  | ({ readonly kind: "range"; readonly otherwise: NodeList } & Branch)
  | { readonly kind: "break" | "continue" }
  | { readonly kind: "template"; readonly name: string; readonly pipeline: PipeNode | undefined }
);

export type NodeList = readonly TemplateNode[];

/** The templates of one text by name. The outermost has the name of the source. */
export interface Program {
  readonly source: SourceText;
  readonly templates: ReadonlyMap<string, NodeList>;
}
