// A parsed template. `at` is an offset in the source; variables are numbered slots, `$` being 0.
import type { Value } from '../values/value.ts';

export type Term =
  | { readonly kind: 'constant'; readonly value: Value }
  | { readonly kind: 'dot' }
  | { readonly kind: 'variable'; readonly slot: number }
  | { readonly kind: 'function'; readonly name: string }
  | { readonly kind: 'group'; readonly pipeline: Pipeline };

/** A term and the chain of fields after it, such as `$page.Meta.title`. */
export interface Operand {
  readonly term: Term;
  readonly fields: readonly string[];
  readonly at: number;
}

export interface Command {
  readonly head: Operand;
  readonly args: readonly Operand[];
}

export interface Pipeline {
  /** The variables that get its value. */
  readonly slots: readonly number[];
  readonly commands: readonly Command[];
}

export interface Branch {
  readonly kind: 'if' | 'with' | 'range';
  readonly pipeline: Pipeline;
  readonly body: readonly Node[];
  readonly otherwise: readonly Node[];
  readonly at: number;
}

export type Node =
  | Branch
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'action'; readonly pipeline: Pipeline; readonly at: number }
  | {
      readonly kind: 'template';
      readonly name: string;
      readonly pipeline?: Pipeline;
      readonly at: number;
    }
  | { readonly kind: 'break' | 'continue' };

export interface Tree {
  readonly main: readonly Node[];
  readonly definitions: ReadonlyMap<string, readonly Node[]>;
  /** The functions that it names, each with the offset of its first use. */
  readonly functions: ReadonlyMap<string, number>;
}

/** An empty definition gives way to another of its name. */
export const isEmpty = (nodes: readonly Node[]): boolean =>
  nodes.every((node) => node.kind === 'text' && node.text.trim() === '');
