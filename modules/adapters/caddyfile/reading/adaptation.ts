import {
  ConfigError,
  didYouMean,
  type CaddyfileSyntax,
  type Host,
  type ModuleConfig,
  type RegisteredModule,
  type SourcePosition,
} from '../../../../sdk/index.ts';
import { DirectiveOrder } from '../routes/order.ts';
import { Locations } from './locations.ts';

/** A directive or global option, and the module that carries it. */
export interface Carried {
  readonly module: RegisteredModule;
  readonly syntax: CaddyfileSyntax<unknown>;
}

/** What the lines of one Caddyfile share while it is adapted. */
export class Adaptation {
  readonly host: Host;
  readonly directives = new Map<string, Carried>();
  readonly options = new Map<string, Carried>();
  readonly order: DirectiveOrder;
  readonly locations = new Locations();
  readonly warnings: { message: string; source: SourcePosition }[] = [];
  /** The mistakes that reading went on after, so that one run shows them all. */
  readonly errors: ConfigError[] = [];
  /** What directives need of apps, by app. */
  readonly additions: [app: string, config: ModuleConfig][] = [];
  files: readonly string[] = [];
  /** How many groups of routes have been named. */
  groups = 0;
  readonly #warned = new Set<string>();
  /** Whether a mistake is noted, and not thrown. */
  #readsOn = true;

  constructor(host: Host) {
    this.host = host;
    for (const module of host.modules.values()) {
      for (const syntax of module.caddyfile) {
        if (syntax.directive) claim(this.directives, syntax.directive, { module, syntax });
        if ('option' in syntax && syntax.option)
          claim(this.options, syntax.option, { module, syntax });
      }
    }
    this.order = new DirectiveOrder(this.directives.values().map(({ syntax }) => syntax));
  }

  /** Says it once, however often the line is imported. */
  warn(message: string, source: SourcePosition): void {
    const key = `${source.file}:${source.line} ${message}`;
    if (!this.#warned.has(key)) this.warnings.push({ message, source });
    this.#warned.add(key);
  }

  /** What to try for an unknown directive or global option: its plugin, or a near name. */
  hintFor(word: string, known: Iterable<string>): string | undefined {
    return this.host.hintFor(word, 'directive') ?? didYouMean(word, known);
  }

  /** Reads one part of the file. If that fails, the mistake is noted and the result is undefined. */
  attempt<T>(read: () => T): T | undefined {
    if (!this.#readsOn) return read();
    const before = this.errors.length;
    try {
      return read();
    } catch (error) {
      // After a mistake within this part, the next may only follow from what was left out.
      if (this.errors.length > before) return undefined;
      if (!(error instanceof ConfigError)) throw error;
      this.errors.push(error);
      return undefined;
    }
  }

  /** Notes a mistake that will refuse the file. */
  note(error: ConfigError): void {
    if (!this.#readsOn) throw error;
    this.errors.push(error);
  }

  /** Runs a module's own reader. A plugin gets each mistake thrown, since it may try another reading. */
  readBy<T>({ standard }: RegisteredModule, read: () => T): T {
    const before = this.#readsOn;
    this.#readsOn &&= standard;
    try {
      return read();
    } finally {
      this.#readsOn = before;
    }
  }

  /** Throws the first mistake in the file, if there is one, with the others attached. */
  throwErrors(): void {
    const [first, ...others] = this.errors.toSorted((a, b) => lineInFile(a) - lineInFile(b));
    if (first) throw Object.assign(first, { others });
  }
}

/** The line of the main file that holds a mistake, or that imports it. */
function lineInFile({ source }: ConfigError): number {
  while (source?.importedFrom) source = source.importedFrom;
  return source?.line ?? 0;
}

function claim(words: Map<string, Carried>, word: string, carried: Carried): void {
  const other = words.get(word)?.module;
  if (other) {
    const owners = [other, carried.module].map(({ id, package: name }) => `${id} (${name})`);
    throw new Error(`"${word}" is Caddyfile syntax of both ${owners.join(' and ')}`);
  }
  words.set(word, carried);
}
