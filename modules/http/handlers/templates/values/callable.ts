import { typeName, unwrap, type Dict, type Value } from './value.ts';

/** A function or method of templates. It checks its arguments. */
export type Callable = (args: readonly Value[]) => Value;

/** Takes an argument as the type that a function wants, or throws. */
export type Parameter<T> = (value: Value) => T;

type Arguments<P> = { [K in keyof P]: P[K] extends Parameter<infer T> ? T : never };

export function wrongType(expected: string, value: Value): never {
  throw new Error(`expected ${expected}, but got ${typeName(value)}`);
}

export const anything: Parameter<Value> = (value) => value;

export const text: Parameter<string> = (value) =>
  typeof value === 'string' ? value : wrongType('string', value);

export const boolean: Parameter<boolean> = (value) =>
  typeof value === 'boolean' ? value : wrongType('bool', value);

export const bigInteger: Parameter<bigint> = (wrapped) => {
  const value = unwrap(wrapped);
  if (typeof value === 'number' && Number.isInteger(value)) return BigInt(value);
  return typeof value === 'bigint' ? value : wrongType('int', value);
};

export const integer: Parameter<number> = (value) => Number(bigInteger(value));

export const list: Parameter<Value[]> = (value) =>
  Array.isArray(value) ? value : wrongType('a list', value);

export const dict: Parameter<Dict> = (wrapped) => {
  const value = unwrap(wrapped);
  if (value === null) return new Map();
  return value instanceof Map ? value : wrongType('a map', value);
};

function convert<P extends readonly Parameter<unknown>[]>(parameters: P, args: readonly Value[]) {
  // `map` does not keep the types of a tuple's places.
  return parameters.map((parameter, index) => parameter(args[index] ?? null)) as Arguments<P>;
}

/** A function with fixed parameters. */
export function fixed<const P extends readonly Parameter<unknown>[]>(
  parameters: P,
  body: (...args: Arguments<P>) => Value,
): Callable {
  return (args) => {
    if (args.length === parameters.length) return body(...convert(parameters, args));
    throw new Error(`wrong number of arguments: want ${parameters.length}, got ${args.length}`);
  };
}

/** A function that takes any number of further arguments, and gets them as a list. */
export function variadic<const P extends readonly Parameter<unknown>[], Rest>(
  parameters: P,
  rest: Parameter<Rest>,
  body: (...args: [...Arguments<P>, Rest[]]) => Value,
): Callable {
  const { length } = parameters;
  return (args) => {
    if (args.length >= length)
      return body(...convert(parameters, args), args.slice(length).map(rest));
    throw new Error(`wrong number of arguments: want at least ${length}, got ${args.length}`);
  };
}

/** The most usual kind: from one text to a value. */
export const ofText = (body: (value: string) => Value): Callable => fixed([text], body);
