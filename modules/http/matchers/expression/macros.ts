// The calls of CEL's extensions that bind a name or take any number of arguments.
import { parse } from '@bufbuild/cel';
import { childrenOf, nameOf, type Call, type Expr } from './tree.ts';

/** Parses `source`, and puts the given trees in the place of its names. */
function template(source: string, parts: Record<string, Expr | undefined>): Expr {
  const { expr } = parse(source);
  function fill(node: Expr): void {
    const part = parts[nameOf(node) ?? ''];
    if (part) node.exprKind = part.exprKind;
    else childrenOf(node).forEach(fill);
  }
  fill(expr);
  return expr;
}

/** A node of the kind that `source` gives, with fields that no source can say. */
function nodeLike(source: string, fields: object): Expr {
  const { expr } = parse(source);
  Object.assign(expr.exprKind.value ?? {}, fields);
  return expr;
}

/** A loop over nothing, whose accumulator is the name. */
function bind(accuVar: string, accuInit: Expr, result: Expr): Expr {
  const never = parse('false').expr;
  const fields = { accuVar, accuInit, loopCondition: never, loopStep: never, result };
  return nodeLike('[].all(_, true)', fields);
}

function sortBy(list: Expr, name: string, key: Expr): Expr {
  const keys = template(`LIST.map(${name}, KEY)`, { LIST: list, KEY: key });
  return nodeLike('call()', { function: '@sortByKeys', target: list, args: [keys] });
}

function expansionOf({ target, function: called, args }: Call): Expr | undefined {
  const [first, second, third] = args;
  const name = nameOf(first);
  const whole = `${nameOf(target)}.${called}`;
  if (whole === 'cel.bind' && name && second && third && args.length === 3) {
    return bind(name, second, third);
  }
  if (called === 'sortBy' && target && name && second && args.length === 2) {
    return sortBy(target, name, second);
  }
  if (whole !== 'math.greatest' && whole !== 'math.least') return undefined;
  // One argument may be a number or a list of them.
  return template(`${whole}(VALUES.flatten())`, { VALUES: nodeLike('[]', { elements: args }) });
}

/** Rewrites `cel.bind`, `sortBy`, `math.greatest` and `math.least` in place. */
export function expandMacros(expr: Expr): void {
  childrenOf(expr).forEach(expandMacros);
  const expanded = expr.exprKind.case === 'callExpr' && expansionOf(expr.exprKind.value);
  if (expanded) expr.exprKind = expanded.exprKind;
}
