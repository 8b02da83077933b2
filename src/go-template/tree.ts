import type { Source } from "./source.js";
import type { TemplateFunction, Value } from "./value.js";

export type Term = { readonly offset: number } & (
  | { readonly kind: "literal"; readonly value: Value }
  | { readonly kind: "dot" }
  | { readonly kind: "variable"; readonly name: string }
  | { readonly kind: "function"; readonly name: string; readonly target: TemplateFunction }
  | { readonly kind: "group"; readonly pipeline: Pipeline }
);

/** A term and the fields after it, as in `$service.Address.Port`. */
export interface Operand {
  readonly term: Term;
  readonly fields: readonly string[];
}

export interface Command {
  readonly head: Operand;
  readonly args: readonly Operand[];
}

export interface Pipeline {
  readonly offset: number;
  readonly variables: readonly string[];
  /** The variables exist already (`=`), and are not declared here (`:=`). */
  readonly assigns: boolean;
  readonly commands: readonly Command[];
}

export interface Branch {
  readonly pipeline: Pipeline;
  readonly body: Body;
}

export type Node = { readonly offset: number } & (
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "action"; readonly pipeline: Pipeline }
  | { readonly kind: "if" | "with"; readonly branches: readonly Branch[]; readonly otherwise: Body }
  | ({ readonly kind: "range"; readonly otherwise: Body } & Branch)
  | { readonly kind: "break" | "continue" }
  | { readonly kind: "template"; readonly name: string; readonly pipeline: Pipeline | undefined }
);

export type Body = readonly Node[];

/** The templates of one text by name. The outermost has the name of the source. */
export interface Program {
  readonly source: Source;
  readonly templates: ReadonlyMap<string, Body>;
}
