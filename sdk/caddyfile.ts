import type { ConfigError, SourcePosition } from './errors.ts';
import type { ModuleConfig, RouteConfig, Schema, WrittenConfigOf } from './schema.ts';

/** Where a directive runs among the others. The global option `order` overrides it. */
export type DirectiveOrder = { readonly before: string } | { readonly after: string };

/**
 * One way to write a module in a Caddyfile. With `directive` it is a line of a site block; with
 * `option`, a global option that configures an app; with neither, the form it has where a parent
 * module names it, as matchers, storage and DNS providers do.
 */
export interface ModuleSyntax<Config> {
  /** For HTTP handlers. The adapter takes an optional matcher off the line and makes the route. */
  readonly directive?: string;
  readonly order?: DirectiveOrder;
  /** For apps. */
  readonly option?: string;
  /**
   * Reads the line. `previous` is what an earlier line gave, where lines add up: a global option
   * that is repeated, or a matcher that stands twice in one set. `addUp` extends it.
   */
  parse(line: CaddyfileLine, previous: Config | undefined): Config;
}

/** A directive that makes whole routes and reads its own matcher, as `php_fastcgi` does. */
export interface RoutesSyntax {
  readonly directive: string;
  readonly order?: DirectiveOrder;
  /** Routes that share a `group`, of any name, exclude each other; the adapter makes it unique. */
  routes(line: CaddyfileLine): RouteConfig[];
}

/** The Caddyfile syntax that a module carries. */
export type CaddyfileSyntax<Config> = ModuleSyntax<Config> | RoutesSyntax;

/** One word of a line. */
export interface CaddyfileToken {
  /** Without quotes, and with `{$ENV}`, import arguments and placeholder shorthands expanded. */
  readonly text: string;
  /** The quote that it was written in: `"`, a backtick, `<<` for a heredoc, or none. */
  readonly quote: '' | '"' | '`' | '<<';
}

/** A line and its block as they were written, before any module has read them. */
export interface CaddyfileStatement {
  /** None where `{` stands at the start of a line. */
  readonly words: CaddyfileToken[];
  readonly source: SourcePosition;
  readonly block?: CaddyfileStatement[];
}

/**
 * Subdirectives that differ from the schema, by their name in the Caddyfile: the property that one
 * sets (with dots for a nested one), or a function that reads it.
 */
export type Subdirectives<Config> = Readonly<
  Record<string, string | ((line: CaddyfileLine, config: Config) => void)>
>;

/**
 * A line of a Caddyfile and its block. Reading consumes arguments from the left. Whatever is left
 * unread in the end, argument or block, is reported as an error, so no setting is lost.
 */
export interface CaddyfileLine {
  /** The first word. */
  readonly name: string;
  readonly source: SourcePosition;
  /** How many arguments are left. */
  readonly remaining: number;
  readonly hasBlock: boolean;
  /** The Caddyfile and all that it imports, sorted. An import with a wildcard is given as such. */
  readonly files: readonly string[];
  /** For a matcher that stands directly in the set `@name`: that name, without the `@`. */
  readonly matcherName: string | undefined;

  /** The next argument. `what` names it in the error if there is none. */
  arg(what?: string): string;
  optionalArg(): string | undefined;
  /** All arguments that are left; an error if they are fewer than `minimum`. */
  args(minimum?: number): string[];
  /** The next argument, or the one `offset` after it, without consuming it. */
  peek(offset?: number): CaddyfileToken | undefined;
  integer(what?: string): number;
  number(what?: string): number;
  /** The next argument as a duration, in the nanoseconds that JSON configs use. */
  duration(what?: string): number;
  /** The next argument as a size, in bytes. */
  size(what?: string): number;
  /** The next argument as a number or boolean if it is one and has no quotes; otherwise as text. */
  scalar(what?: string): string | number | boolean;

  /** The lines of the block; none if there is no block. */
  block(): CaddyfileLine[];
  /** Makes the next argument the line's name, and returns the line. */
  shift(what?: string): CaddyfileLine;
  /** Makes the name the next argument, for lines that are all values, and returns the line. */
  unshift(): CaddyfileLine;

  /**
   * Reads the block by a schema. Each line names a property, whose type says how it is read: a
   * boolean stands alone, a list takes all arguments and adds up over lines, a map takes a key and
   * a value (or a block of those), an object takes a block, routes take directives, and a child
   * module its name and its own syntax.
   * Fills and returns `into`, if given. Required properties are checked on load.
   */
  options<const S extends Schema>(
    schema: S,
    subdirectives?: Subdirectives<Partial<WrittenConfigOf<S>>>,
    into?: Partial<WrittenConfigOf<S>>,
  ): WrittenConfigOf<S>;

  /**
   * Reads the rest of the line and its block as a child module, named by the next argument unless
   * `name` is given. The result has the namespace's key, ready for `ctx.load`. An HTTP handler is
   * read as its directive, without a matcher.
   */
  module(namespace: string, name?: string): ModuleConfig;
  /**
   * Reads modules into a map from name to config, ready for `ctx.loadMap`: one from the rest of the
   * line if there is any, or else one from each line of the block. With `http.matchers` this reads
   * a matcher set. Adds to `into`, if given.
   */
  moduleMap(namespace: string, into?: ModuleConfig): ModuleConfig;

  /**
   * Takes the next argument if it is a matcher (`*`, `/path` or `@name`), and returns the `match` of
   * a route for it. Undefined for `*`, and if there is none.
   */
  matcher(): ModuleConfig[] | undefined;
  /**
   * Reads the block as directives, which may define named matchers of their own. They are sorted
   * as in a site block unless `sort` is false.
   */
  routes(options?: { sort?: boolean }): RouteConfig[];

  /**
   * Adds to the config of an app what this line needs of it, such as a CA of `pki`. Objects are
   * merged at every depth, and a value that is set already stays.
   */
  addToApp(app: string, config: ModuleConfig): void;

  /** An error to throw, which points at this line. */
  error(message: string, hint?: string): ConfigError;
  /** Says that the line works but should be changed, as for an older spelling. */
  warn(message: string): void;
}

/** The results of `addUp`, which it may change in place. */
const sums = new WeakSet<object>();

/**
 * What earlier lines gave, with the items or properties of one more line. Spreading both into a new
 * value would copy everything at each line, which takes minutes for a list of 50,000 lines. This
 * copies once, and from then on extends its own result.
 *
 * @example
 * parse: (line, previous) => addUp(previous, line.args(1))
 */
export function addUp<Item>(previous: readonly Item[] | undefined, more: readonly Item[]): Item[];
export function addUp<Value>(
  previous: Readonly<Record<string, Value>> | undefined,
  more: Readonly<Record<string, Value>>,
): Record<string, Value>;
export function addUp(previous: object | undefined, more: object): object {
  let sum = previous;
  if (!sum || !sums.has(sum)) {
    sum = Array.isArray(more) ? Object.assign([], previous) : { ...previous };
    sums.add(sum);
  }
  if (Array.isArray(sum) && Array.isArray(more)) for (const item of more) sum.push(item);
  // Unlike assigning, this takes `__proto__` for a name like any other.
  else Object.defineProperties(sum, Object.getOwnPropertyDescriptors(more));
  return sum;
}
