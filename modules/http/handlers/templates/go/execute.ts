import { didYouMean } from '../../../../../sdk/index.ts';
import { byteCache, mebibytes } from '../../../files/memory.ts';
import { contextOf } from '../context.ts';
import { findFunction, functionNames } from '../functions/library.ts';
import type { Page, Source } from '../functions/page.ts';
import type { Rendering } from '../rendering.ts';
import type { Callable } from '../values/callable.ts';
import type { Value } from '../values/value.ts';
import { placed, type Definition, type Execution } from './frame.ts';
import { parse } from './parser.ts';
import { SyntaxFault } from './scanner.ts';
import { callDefinition, compileNodes } from './statements.ts';
import { isEmpty } from './tree.ts';

/** What an action comes to as closures, on average. */
const ACTION_BYTES = 2048;

function compile(text: string, open: string, close: string) {
  const { main, definitions, functions } = parse(text, open, close);
  return {
    open,
    close,
    actions: text.split(open).length,
    functions,
    main: compileNodes(main),
    definitions: Array.from(definitions, ([name, nodes]) => ({
      name,
      body: compileNodes(nodes),
      givesWay: isEmpty(nodes),
    })),
  };
}

const compiled = byteCache<ReturnType<typeof compile>>(
  mebibytes(24),
  ({ actions }) => actions * ACTION_BYTES,
);

function compileCached(source: Source, [open, close]: readonly [string, string]) {
  const known = compiled.get(source.text);
  if (known?.open === open && known.close === close) return known;
  try {
    const fresh = compile(source.text, open, close);
    compiled.set(source.text, fresh);
    return fresh;
  } catch (error) {
    throw placed(error, source, error instanceof SyntaxFault ? error.at : 0);
  }
}

class GoPage implements Page, Execution {
  readonly rendering: Rendering;
  readonly definitions = new Map<string, Definition>();
  readonly #functions = new Map<string, Callable>();
  output = '';

  constructor(rendering: Rendering) {
    this.rendering = rendering;
  }

  lookUp(name: string): Callable {
    const known = this.#functions.get(name);
    if (known) return known;
    const found = findFunction(name, this);
    if (found) return this.#functions.getOrInsert(name, found);
    const hint = didYouMean(name, functionNames(this.rendering.job));
    throw new Error(`the function "${name}" is not defined${hint ? `; ${hint}` : ''}`);
  }

  /** Takes over the definitions of a source, and returns the rest of it. */
  load(source: Source): Definition {
    const { main, definitions, functions } = compileCached(
      source,
      this.rendering.job.delimiters ?? ['{{', '}}'],
    );
    // A function that does not exist is a mistake even where it would not be reached.
    for (const [name, at] of functions) {
      try {
        this.lookUp(name);
      } catch (error) {
        throw placed(error, source, at);
      }
    }
    for (const { name, body, givesWay } of definitions) {
      if (!givesWay || !this.definitions.has(name)) this.definitions.set(name, { body, source });
    }
    return { body: main, source };
  }

  include(source: Source, args: Value[]): string {
    return execute(this.rendering, source, contextOf(this.rendering, args));
  }

  includeResponse(source: Source): string {
    return this.include(source, []);
  }
}

/** Runs a Go template with `dot` as its data. */
export function execute(rendering: Rendering, source: Source, dot: Value): string {
  const page = new GoPage(rendering);
  callDefinition(page, page.load(source), dot);
  return page.output;
}
