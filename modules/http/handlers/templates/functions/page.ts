import type { Rendering } from '../rendering.ts';
import type { Callable } from '../values/callable.ts';
import type { Value } from '../values/value.ts';

/** The text of a template, and what errors call it. */
export interface Source {
  readonly name: string;
  readonly text: string;
}

/** What functions need of the template that calls them, in whichever language it is. */
export interface Page {
  readonly rendering: Rendering;
  /** Renders a file of the site. */
  include(source: Source, args: Value[]): string;
  /** Renders the answer to a subrequest, if the language is safe for that. */
  includeResponse(source: Source): string;
  /** Takes over what a file of the site defines. */
  load(source: Source): void;
}

/** Functions whose result depends on their arguments alone. */
export type Functions = Readonly<Record<string, Callable>>;

export type PageFunctions = Readonly<Record<string, (page: Page) => Callable>>;

/** For a function that gives another result each time, or has an effect. */
export const unrepeatable =
  (callable: Callable) =>
  ({ rendering }: Page): Callable =>
  (args) =>
    rendering.once(() => callable(args));
