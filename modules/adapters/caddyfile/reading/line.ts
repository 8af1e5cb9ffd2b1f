import {
  ConfigError,
  didYouMean,
  messageOf,
  parseDuration,
  parseSize,
  type CaddyfileLine,
  type CaddyfileToken,
  type ModuleConfig,
  type RouteConfig,
  type Schema,
  type SourcePosition,
  type Subdirectives,
  type WrittenConfigOf,
} from '../../../../sdk/index.ts';
import { own } from '../json.ts';
import { readRoutes } from '../routes/directives.ts';
import type { Statement } from '../syntax/tree.ts';
import type { Adaptation } from './adaptation.ts';
import { readModule, readModuleMap } from './modules.ts';
import type { Readers } from './readers.ts';
import { readersOf } from './schema-options.ts';
import { expandShorthands } from './shorthands.ts';

/** Where a line stands. */
export interface Scope {
  readonly adaptation: Adaptation;
  /** The named matchers of the block. Absent among the global options, which have no shorthands. */
  readonly matchers?: ReadonlyMap<string, ModuleConfig>;
  readonly outer?: Scope;
}

/** The named matchers that a line can use, block by block. */
export const matchersInReach = ({ matchers, outer }: Scope): ReadonlyMap<string, ModuleConfig>[] =>
  matchers ? [matchers, ...(outer ? matchersInReach(outer) : [])] : [];

const INTEGER = /^[+-]?\d+$/;
const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

export class Line implements CaddyfileLine {
  readonly source: SourcePosition;
  readonly scope: Scope;
  name: string;
  matcherName: string | undefined;
  readonly #words: readonly CaddyfileToken[];
  readonly #statements: readonly Statement[] | undefined;
  #next = 1;
  #lines: Line[] | undefined;
  /** Set once a path has been taken for a matcher, which may not be what was meant. */
  #pathHint: string | undefined;

  constructor({ words, source, block }: Statement, scope: Scope) {
    this.#words = scope.matchers
      ? words.map(({ text, quote }) => ({ text: expandShorthands(text), quote }))
      : words;
    this.name = this.#words[0]?.text ?? '';
    this.source = source;
    this.scope = scope;
    this.#statements = block;
  }

  get remaining(): number {
    return Math.max(this.#words.length - this.#next, 0);
  }

  get hasBlock(): boolean {
    return this.#statements !== undefined;
  }

  get files(): readonly string[] {
    return this.scope.adaptation.files;
  }

  arg(what?: string): string {
    const text = this.optionalArg();
    if (text !== undefined) return text;
    throw this.error(`${this.name} is missing ${what ? `its ${what}` : 'an argument'}`);
  }

  optionalArg(): string | undefined {
    return this.remaining > 0 ? this.#words[this.#next++]?.text : undefined;
  }

  args(minimum = 0): string[] {
    if (this.remaining < minimum) {
      const count = minimum === 1 ? 'one argument' : `${minimum} arguments`;
      throw this.error(`${this.name} needs at least ${count}`);
    }
    return Array.from({ length: this.remaining }, () => this.arg());
  }

  peek(offset = 0): CaddyfileToken | undefined {
    return this.#words[this.#next + offset];
  }

  /** The next argument, which must be one of a few words. */
  choice<const Word extends string>(words: readonly Word[]): Word {
    const text = this.arg('value');
    const word = words.find((each) => each === text);
    if (word !== undefined) return word;
    const hint = didYouMean(text, words) ?? `use ${words.join(', ')}`;
    throw this.error(`${this.name} cannot be "${text}"`, hint);
  }

  integer(what = 'number'): number {
    const text = this.arg(what);
    if (INTEGER.test(text) && Number.isFinite(Number(text))) return Number(text);
    throw this.error(`"${text}" is not a whole number`);
  }

  number(what = 'number'): number {
    const text = this.arg(what);
    if (NUMBER.test(text) && Number.isFinite(Number(text))) return Number(text);
    throw this.error(`"${text}" is not a number`);
  }

  duration(what = 'duration'): number {
    return Math.round(this.guard(() => parseDuration(this.arg(what))) * 1e6);
  }

  size(what = 'size'): number {
    return this.guard(() => parseSize(this.arg(what)));
  }

  scalar(what?: string): string | number | boolean {
    const isQuoted = this.peek()?.quote !== '';
    const text = this.arg(what);
    if (isQuoted) return text;
    if (/^(t|T|true|True|TRUE)$/.test(text)) return true;
    if (/^(f|F|false|False|FALSE)$/.test(text)) return false;
    // A whole number that is too long to keep its digits is better off as text.
    const fits = INTEGER.test(text) ? Number.isSafeInteger : Number.isFinite;
    return NUMBER.test(text) && fits(Number(text)) ? Number(text) : text;
  }

  block(): Line[] {
    return (this.#lines ??= (this.#statements ?? []).map((each) => new Line(each, this.scope)));
  }

  /** Hands the block over unread, to be read in a scope of its own. */
  takeStatements(): readonly Statement[] {
    this.#lines = [];
    return this.#statements ?? [];
  }

  shift(what?: string): this {
    this.name = this.arg(what);
    return this;
  }

  unshift(): this {
    this.#next = Math.max(this.#next - 1, 0);
    return this;
  }

  options<const S extends Schema>(
    schema: S,
    subdirectives: Subdirectives<Partial<WrittenConfigOf<S>>> = {},
    into?: Partial<WrittenConfigOf<S>>,
  ): WrittenConfigOf<S> {
    if (!this.hasBlock) return this.mark(into ?? {}) as WrittenConfigOf<S>;
    // The readers follow the schema, which is what gives the config its type.
    const readers = readersOf(schema, subdirectives as Subdirectives<ModuleConfig>);
    return this.fill(this.mark(into ?? {}), readers) as WrittenConfigOf<S>;
  }

  /** Reads each line of the block with the reader of its name, and notes what that line has set. */
  fill<Target extends object>(target: Target, readers: Readers<Target>): Target {
    for (const line of this.block()) {
      const read = own(readers, line.name);
      if (read) this.scope.adaptation.attempt(() => line.apply(target, read));
      else {
        const hint = didYouMean(line.name, Object.keys(readers));
        line.skip(`${this.name} has no option "${line.name}"`, hint);
      }
    }
    return target;
  }

  /** Lets `read` take this whole line into `target`. */
  apply<Target extends object>(target: Target, read: Readers<Target>[string]): void {
    const { locations } = this.scope.adaptation;
    locations.markChanges(target, this.source, () => this.guard(() => read(this, target)));
    this.finish();
  }

  module(namespace: string, name?: string): ModuleConfig {
    return readModule(this, namespace, name ?? this.shift('module name').name);
  }

  moduleMap(namespace: string, into: ModuleConfig = {}): ModuleConfig {
    return readModuleMap(this, namespace, into);
  }

  matcher(): ModuleConfig[] | undefined {
    const text = this.peek()?.text ?? '';
    if (text !== '*' && !/^[/@]/.test(text)) return undefined;
    this.#next++;
    if (text === '*') return undefined;
    if (text.startsWith('/')) {
      if (this.remaining === 0 && !this.hasBlock) {
        this.#pathHint = `"${text}" was taken for a path matcher, so write "${this.name} * ${text}"`;
      }
      return [this.mark({ path: [text] })];
    }
    const inReach = matchersInReach(this.scope);
    const set = inReach.find((matchers) => matchers.has(text))?.get(text);
    if (set) return [set];
    const names = inReach.flatMap((matchers) => [...matchers.keys()]);
    throw this.error(`the matcher ${text} is not defined`, didYouMean(text, names));
  }

  routes({ sort = true } = {}): RouteConfig[] {
    return readRoutes(this.takeStatements(), this.scope, sort);
  }

  addToApp(app: string, config: ModuleConfig): void {
    this.scope.adaptation.additions.push([app, this.mark(config)]);
  }

  error(message: string, hint = this.#pathHint): ConfigError {
    return new ConfigError(message, { source: this.source, hint });
  }

  /** Notes a mistake that will refuse the file, and passes over the rest of the line and its block. */
  skip(message: string, hint?: string): void {
    this.scope.adaptation.note(this.error(message, hint));
    this.args();
    this.takeStatements();
  }

  warn(message: string): void {
    this.scope.adaptation.warn(message, this.source);
  }

  /** Notes that this line made an object of the JSON. */
  mark<T>(value: T): T {
    return this.scope.adaptation.locations.mark(value, this.source);
  }

  /** Makes whatever `read` throws point at this line, unless it has a place already. */
  guard<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof ConfigError)) {
        throw new ConfigError(messageOf(error), { source: this.source, cause: error });
      }
      error.source ??= this.source;
      throw error;
    }
  }

  /** Refuses whatever has not been read. */
  finish(): void {
    const extra = this.peek()?.text;
    if (extra !== undefined) {
      const hint = this.#next > 1 ? 'put text that has spaces in quotes' : undefined;
      throw this.error(`${this.name} does not expect the argument "${extra}"`, hint);
    }
    if (!this.#lines && this.#statements?.length) throw this.error(`${this.name} takes no block`);
    for (const line of this.#lines ?? []) line.finish();
  }
}
