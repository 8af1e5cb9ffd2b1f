// The library finds mistakes only as it evaluates, and a config must be refused before that.
import { CelScalar, type CelEnv } from '@bufbuild/cel';
import { didYouMean } from '../../../../sdk/index.ts';
import { childrenOf, constantOf, nameOf, type Call, type Expr } from './tree.ts';

/** Operators that the evaluator has built in, and does not list among its functions. */
const LOGICAL = ['_&&_', '_||_', '@not_strictly_false'];
const [CONDITIONAL, INDEX] = ['_?_:_', '_[_]'];

const TYPES = 'bool bytes double int list map null_type string type uint google'.split(' ');

/** For a function with a dot in its name, such as `strings.quote`: its overloads. */
const qualified = (env: CelEnv, call: Call) =>
  env.funcs.find(`${nameOf(call.target)}.${call.function}`);

function overloadsOf(env: CelEnv, call: Call) {
  const dotted = qualified(env, call);
  const isMethod = !dotted && call.target !== undefined;
  return [...(dotted ?? env.funcs.find(call.function) ?? [])].filter(
    (each) => each.arguments.length === call.args.length && Boolean(each.target) === isMethod,
  );
}

function checkCall(env: CelEnv, call: Call, matchers: readonly string[]): void {
  const name = call.function;
  if ([...LOGICAL, CONDITIONAL, INDEX].includes(name) || overloadsOf(env, call).length > 0) return;
  if (env.funcs.find(name)) throw new Error(`${name}() cannot be called with these arguments`);
  const hint = didYouMean(name, [...matchers, ...Array.from(env.funcs, (each) => each.name)]);
  throw new Error(`unknown function ${name}()${hint ? `; ${hint}` : ''}`);
}

/** Throws on a function or a name that does not exist. `matchers` are offered as near names. */
export function checkNames(env: CelEnv, root: Expr, matchers: readonly string[]): void {
  function visit(expr: Expr, known: readonly string[]): void {
    const { exprKind: kind } = expr;
    if (kind.case === 'identExpr' && !known.includes(kind.value.name)) {
      const hint = 'put text in quotes, and a placeholder in braces';
      throw new Error(`unknown name ${kind.value.name}; ${hint}`);
    }
    if (kind.case === 'callExpr') checkCall(env, kind.value, matchers);
    const isDotted = kind.case === 'callExpr' && qualified(env, kind.value);
    const bound = kind.case === 'comprehensionExpr' ? [kind.value.iterVar, kind.value.accuVar] : [];
    for (const child of childrenOf(expr).slice(isDotted ? 1 : 0)) {
      visit(child, [...known, ...bound]);
    }
  }
  visit(root, ['req', ...TYPES]);
}

/** What indexing a list or map that is written out can give. */
function elementsOf(expr: Expr | undefined): (Expr | undefined)[] {
  const kind = expr?.exprKind;
  if (kind?.case === 'structExpr') return kind.value.entries.map(({ value }) => value);
  return kind?.case === 'listExpr' ? kind.value.elements : [undefined];
}

/** Whether an expression gives true or false, whatever the request. */
export function isBoolean(env: CelEnv, expr: Expr | undefined): boolean {
  const all = (exprs: (Expr | undefined)[]) => exprs.every((each) => isBoolean(env, each));
  const kind = expr?.exprKind;
  if (kind?.case === 'selectExpr') return kind.value.testOnly;
  if (kind?.case === 'comprehensionExpr') {
    const { accuVar, accuInit, result } = kind.value;
    return isBoolean(env, nameOf(result) === accuVar ? accuInit : result);
  }
  if (kind?.case !== 'callExpr') return typeof constantOf(expr) === 'boolean';
  const { function: name, args } = kind.value;
  if (name === CONDITIONAL) return all(args.slice(1));
  if (name === INDEX) return all(elementsOf(args[0]));
  return overloadsOf(env, kind.value).every(({ result }) => result === CelScalar.BOOL);
}
