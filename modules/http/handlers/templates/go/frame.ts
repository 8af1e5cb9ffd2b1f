import { HttpError, messageOf } from '../../../../../sdk/index.ts';
import type { Source } from '../functions/page.ts';
import type { Rendering } from '../rendering.ts';
import type { Callable } from '../values/callable.ts';
import type { Value } from '../values/value.ts';

export type Statement = (dot: Value, frame: Frame) => 'break' | 'continue' | void;

export interface Definition {
  readonly body: Statement;
  readonly source: Source;
}

/** One run of a page or an include, with the templates that it has defined and imported. */
export interface Execution {
  readonly rendering: Rendering;
  readonly definitions: Map<string, Definition>;
  lookUp(name: string): Callable;
  output: string;
}

/** One call of a template. */
export interface Frame {
  readonly execution: Execution;
  readonly source: Source;
  readonly variables: Value[];
}

/** A failure that says where in which template it happened. */
class TemplateError extends Error {}

/** `error` with its place in front, unless it has one or is a status that was asked for. */
export function placed(error: unknown, { name, text }: Source, at: number, subject?: string) {
  if (error instanceof TemplateError || error instanceof HttpError) return error;
  const lines = text.slice(0, at).split('\n');
  const place = `${name}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
  const message = [place, subject, messageOf(error)].filter(Boolean).join(': ');
  return new TemplateError(message, { cause: error });
}
