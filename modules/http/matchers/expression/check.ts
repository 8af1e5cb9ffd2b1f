// The library finds mistakes only as it evaluates, and a config must be refused before that. What a
// placeholder gives is not known until then, so it has the type `dyn`, which fits everywhere.
import { CelScalar, isCelError, plan, type CelEnv, type CelType } from '@bufbuild/cel';
import { didYouMean } from '../../../../sdk/index.ts';
import { constantOf, nameOf, type Call, type Expr } from './tree.ts';

const { BOOL, BYTES, DOUBLE, DYN, INT, NULL, STRING, TYPE, UINT } = CelScalar;

/** The library's types, but a map can have any type of key. */
type Type =
  | Exclude<CelType, { kind: 'list' | 'map' }>
  | { kind: 'list'; name: 'list'; element: Type }
  | { kind: 'map'; name: 'map'; key: Type; value: Type };
type Scope = ReadonlyMap<string, Type>;
type Loop = Extract<Expr['exprKind'], { case: 'comprehensionExpr' }>['value'];

const CONSTANTS: Readonly<Record<string, Type>> = {
  boolValue: BOOL,
  bytesValue: BYTES,
  doubleValue: DOUBLE,
  int64Value: INT,
  nullValue: NULL,
  stringValue: STRING,
  uint64Value: UINT,
};

const TYPE_NAMES = 'bool bytes double int list map null_type string type uint'.split(' ');
const GLOBALS: Scope = new Map<string, Type>([
  ['req', DYN],
  ['google', DYN],
  ...TYPE_NAMES.map((name) => [name, TYPE] as const),
]);

/** Operators that the evaluator has built in, and does not list among its functions. */
const LOGICAL = ['_&&_', '_||_', '@not_strictly_false'];
const ORDERINGS = ['_<_', '_<=_', '_>_', '_>=_'];
const CONVERSIONS = ['bool', 'double', 'duration', 'int', 'timestamp', 'uint'];

const isNumber = ({ name }: Type) => ['int', 'uint', 'double'].includes(name);

const partsOf = (type: Type): Type[] =>
  type.kind === 'list' ? [type.element] : type.kind === 'map' ? [type.key, type.value] : [];

function describe(type: Type): string {
  const parts = partsOf(type);
  return parts.length > 0 ? `${type.name}(${parts.map(describe).join(', ')})` : type.name;
}

/** Whether one value could have both types, or with `isAlike`, values of the two could be equal. */
function fits(a: Type, b: Type, isAlike?: (a: Type, b: Type) => boolean): boolean {
  if (a === DYN || b === DYN || isAlike?.(a, b)) return true;
  return (
    a.name === b.name && partsOf(a).every((part, i) => fits(part, partsOf(b)[i] ?? DYN, isAlike))
  );
}

/** The type that all have, or else `dyn`. */
const commonType = ([first = DYN, ...rest]: readonly Type[]): Type =>
  rest.every((type) => describe(type) === describe(first)) ? first : DYN;

/** What a loop over a value, or `in`, goes through. */
function memberType(type: Type): Type {
  const member = type === DYN ? DYN : partsOf(type)[0];
  if (!member) throw new Error(`a list or a map is needed where there is a ${describe(type)}`);
  return member;
}

/** As a config writes it: `>` for `_>_`, and `size()` for `size`. */
const spelled = (name: string) => (/^[a-z]/.test(name) ? `${name}()` : name.replace(/[_@]/g, ''));

/**
 * Finds the types of expressions, and throws on one that can only fail or compares what is never
 * equal. Of those that Caddy refuses although they mean something, it only warns.
 */
export class TypeChecker {
  readonly #env: CelEnv;
  readonly #matchers: readonly string[];
  readonly #warn: (message: string) => void;

  /** `matchers` are offered as near names. */
  constructor(env: CelEnv, matchers: readonly string[], warn: (message: string) => void) {
    [this.#env, this.#matchers, this.#warn] = [env, matchers, warn];
  }

  typeOf(expr: Expr | undefined, scope = GLOBALS): Type {
    const kind = expr?.exprKind;
    const common = (all: (Expr | undefined)[]) =>
      commonType(all.map((each) => this.typeOf(each, scope)));
    switch (kind?.case) {
      case 'constExpr':
        return CONSTANTS[kind.value.constantKind.case ?? ''] ?? DYN;
      case 'identExpr': {
        const type = scope.get(kind.value.name);
        if (type) return type;
        throw new Error(
          `unknown name ${kind.value.name}; put text in quotes, and a placeholder in braces`,
        );
      }
      case 'listExpr':
        return { kind: 'list', name: 'list', element: common(kind.value.elements) };
      case 'structExpr': {
        const { entries, messageName } = kind.value;
        const key = common(
          entries.map(({ keyKind }) => (keyKind.case === 'mapKey' ? keyKind.value : undefined)),
        );
        const value = common(entries.map((entry) => entry.value));
        return messageName ? DYN : { kind: 'map', name: 'map', key, value };
      }
      case 'selectExpr': {
        const { operand, field, testOnly } = kind.value;
        const type = this.typeOf(operand, scope);
        if (type !== DYN && type.kind !== 'map' && type.kind !== 'object') {
          throw new Error(`a ${describe(type)} has no field ${field}`);
        }
        return testOnly ? BOOL : (partsOf(type)[1] ?? DYN);
      }
      case 'comprehensionExpr':
        return this.#loop(kind.value, scope);
      case 'callExpr': {
        const type = this.#call(kind.value, scope);
        if (
          expr &&
          CONVERSIONS.includes(kind.value.function) &&
          constantOf(kind.value.args[0]) !== undefined
        ) {
          const result = plan(this.#env, expr)();
          if (isCelError(result)) throw result;
        }
        return type;
      }
      default:
        return DYN;
    }
  }

  #loop(loop: Loop, outer: Scope): Type {
    const member = memberType(this.typeOf(loop.iterRange, outer));
    const after = new Map(outer).set(loop.accuVar, this.typeOf(loop.accuInit, outer));
    const inside = new Map(after).set(loop.iterVar, member);
    this.typeOf(loop.loopCondition, inside);
    this.typeOf(loop.loopStep, inside);
    return this.typeOf(loop.result, after);
  }

  #call(call: Call, scope: Scope): Type {
    const name = call.function;
    const dotted = this.#env.funcs.find(`${nameOf(call.target)}.${name}`);
    const target = call.target && !dotted ? this.typeOf(call.target, scope) : undefined;
    const args = call.args.map((arg) => this.typeOf(arg, scope));
    const builtIn = this.#operator(name, args);
    if (builtIn) return builtIn;
    const overloads = dotted ?? this.#env.funcs.find(name);
    if (!overloads) {
      const hint = didYouMean(name, [
        ...this.#matchers,
        ...Array.from(this.#env.funcs, (each) => each.name),
      ]);
      throw new Error(`unknown function ${name}()${hint ? `; ${hint}` : ''}`);
    }
    const fitting = [...overloads].filter(
      (each) =>
        (each.target && target ? fits(each.target, target) : each.target === target) &&
        each.arguments.length === args.length &&
        each.arguments.every((type, i) => fits(type, args[i] ?? DYN)),
    );
    // The library does not say what the items of this list are.
    if (fitting.length > 0 && name === 'split')
      return { kind: 'list', name: 'list', element: STRING };
    if (fitting.length > 0) return commonType(fitting.map(({ result }) => result));
    const given = (target ? [target, ...args] : args).map(describe).join(', ');
    throw new Error(`${spelled(name)} cannot be called with these arguments: (${given})`);
  }

  /** Undefined for what the overloads of a function say all about. */
  #operator(name: string, args: readonly Type[]): Type | undefined {
    const [first = DYN, second = DYN, third = DYN] = args;
    if (LOGICAL.includes(name) || name === '_?_:_') {
      const wrong = (name === '_?_:_' ? [first] : args).find((type) => !fits(type, BOOL));
      if (wrong) throw new Error(`true or false is needed where there is a ${describe(wrong)}`);
      if (name !== '_?_:_') return BOOL;
      if (!fits(second, third)) this.#warn('Caddy refuses a choice between two types');
      return commonType([second, third]);
    }
    if (name === '_[_]') {
      this.#compare(first.kind === 'list' ? INT : memberType(first), second);
      return partsOf(first).at(-1) ?? DYN;
    }
    if (name === '@in') this.#compare(first, memberType(second));
    else if (name === '_==_' || name === '_!=_') this.#compare(first, second);
    else if (ORDERINGS.includes(name) && isNumber(first) && isNumber(second))
      this.#compare(first, second);
    else return undefined;
    return BOOL;
  }

  #compare(a: Type, b: Type): void {
    if (fits(a, b)) return;
    const pair = `${describe(a)} with ${describe(b)}`;
    const isAlike = (x: Type, y: Type) => x === NULL || y === NULL || (isNumber(x) && isNumber(y));
    if (fits(a, b, isAlike)) this.#warn(`Caddy refuses to compare ${pair}`);
    else
      throw new Error(
        `it compares ${pair}, which are never equal; convert one, as with int() or string()`,
      );
  }
}
