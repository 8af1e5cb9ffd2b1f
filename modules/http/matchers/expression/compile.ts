import {
  celEnv,
  celFunc,
  celMethod,
  CelScalar,
  isCelError,
  parse,
  plan,
  type CelInput,
} from '@bufbuild/cel';
import { strings } from '@bufbuild/cel/ext';
import {
  ConfigError,
  HttpError,
  loadPatternCompiler,
  messageOf,
  placeholderText,
  type Context,
  type HttpMatcher,
  type HttpRequest,
  type MaybePromise,
  type Pattern,
} from '../../../../sdk/index.ts';
import { TypeChecker } from './check.ts';
import { lists } from './lists.ts';
import { expandMacros } from './macros.ts';
import { matcherSetOf } from './matcher-calls.ts';
import { math } from './math.ts';
import { toCel } from './source.ts';
import { childrenOf, constantOf, type Expr } from './tree.ts';

const { BOOL, DYN, INT, STRING } = CelScalar;

/** One run of an expression. CEL cannot wait, so it is run again when a matcher has had to. */
interface Evaluation {
  readonly request: HttpRequest;
  readonly parts: Parts;
  /** What the matchers have said so far, so that none is asked twice. */
  readonly answers: boolean[];
  waiting?: Promise<unknown>;
  /** What a matcher has thrown, which CEL would turn into text or overlook. */
  failure?: HttpError;
}

/** What an expression needs that is compiled with the config. */
interface Parts {
  readonly matchers: HttpMatcher[];
  readonly patterns: Map<string, Pattern>;
  readonly compile: (source: string) => Pattern;
}

/** Set for the moment of a run, which is synchronous, so that all expressions share one `env`. */
let running: Evaluation | undefined;

function current(): Evaluation {
  if (!running) throw new Error('no expression is running');
  return running;
}

function celValue(value: unknown): CelInput {
  if (value === undefined || value === null) return null;
  if (typeof value === 'number') return Number.isInteger(value) ? BigInt(value) : value;
  if (typeof value === 'boolean' || typeof value === 'bigint') return value;
  if (value instanceof Date) return value.toISOString();
  return Array.isArray(value) ? value.map(celValue) : placeholderText(value);
}

function ask(position: bigint): boolean {
  const evaluation = current();
  const { answers, parts, request } = evaluation;
  const index = Number(position);
  if (evaluation.waiting || evaluation.failure) return false;
  try {
    const answer = answers[index] ?? parts.matchers[index]?.match(request) ?? false;
    if (!(answer instanceof Promise)) return (answers[index] = answer);
    evaluation.waiting = answer.then((late) => (answers[index] = late));
  } catch (error) {
    evaluation.failure = HttpError.from(error);
  }
  return false;
}

function patternOf(source: string): Pattern {
  const { patterns, compile } = current().parts;
  return patterns.get(source) ?? compile(source);
}

const env = celEnv({
  re2: { compile: patternOf },
  funcs: [
    ...strings,
    ...lists,
    ...math,
    celFunc('matches', [STRING, STRING], BOOL, (text, source) => patternOf(source).test(text)),
    celMethod('reverse', STRING, [], STRING, function () {
      return [...this].reverse().join('');
    }),
    celFunc('ph', [DYN, STRING], DYN, (_, name) => celValue(current().request.placeholder(name))),
    celFunc('@matcher', [INT], BOOL, ask),
  ],
});

/** Compiles the patterns in a tree, and puts `@matcher(<index>)` for each call of a matcher. */
async function loadParts(ctx: Context, expr: Expr, name: string | undefined, parts: Parts) {
  const call = expr.exprKind.case === 'callExpr' ? expr.exprKind.value : undefined;
  if (call && !call.target && ctx.host.modules.has(`http.matchers.${call.function}`)) {
    const loaded = await ctx.loadMap('http.matchers', matcherSetOf(ctx, call, name));
    call.function = '@matcher';
    call.args = [parse(String(parts.matchers.length)).expr];
    parts.matchers.push(...loaded.values());
    return;
  }
  const source = call?.function === 'matches' && constantOf(call.args.at(-1));
  if (typeof source === 'string') parts.patterns.set(source, parts.compile(source));
  for (const child of childrenOf(expr)) await loadParts(ctx, child, name, parts);
}

async function prepare(ctx: Context, source: string, name: string | undefined, parts: Parts) {
  try {
    const { expr } = parse(toCel(source));
    await loadParts(ctx, expr, name, parts);
    expandMacros(expr);
    const ids = [...ctx.host.modules.keys()].filter((id) => id.startsWith('http.matchers.'));
    const matchers = ids.map((id) => id.slice('http.matchers.'.length));
    const warn = (message: string) => ctx.warn(`in the expression \`${source}\`: ${message}`);
    if (new TypeChecker(env, matchers, warn).typeOf(expr) !== BOOL)
      throw new Error('it must give true or false; compare it with ==');
    return plan(env, expr);
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    throw ctx.error(`in the expression \`${source}\`: ${messageOf(error)}`);
  }
}

export async function compileExpression(
  ctx: Context,
  source: string,
  name: string | undefined,
): Promise<HttpMatcher> {
  const parts: Parts = { matchers: [], patterns: new Map(), compile: await loadPatternCompiler() };
  const run = await prepare(ctx, source, name, parts);

  function evaluate(request: HttpRequest, answers: boolean[]): MaybePromise<boolean> {
    const outer = running;
    const evaluation: Evaluation = (running = { request, parts, answers });
    const result = run({ req: null });
    running = outer;
    if (evaluation.failure) throw evaluation.failure;
    if (evaluation.waiting) return evaluation.waiting.then(() => evaluate(request, answers));
    if (!isCelError(result)) return result === true;
    throw new HttpError(500, `the expression \`${source}\` failed: ${result.message}`);
  }
  return { match: (request) => evaluate(request, []) };
}
