// Shows the values and functions of Go templates to nunjucks.
import { checkTime, weighArguments } from '../limits.ts';
import type { Callable } from '../values/callable.ts';
import { fromPlain, toPlain } from '../values/plain.ts';
import { print } from '../values/print.ts';
import type { Struct, Value } from '../values/value.ts';

const structs = new WeakMap<object, Struct>();

function memberOf(struct: Struct, name: string | symbol): unknown {
  if (name === 'toString') return () => print(struct);
  if (typeof name !== 'string') return undefined;
  const member = struct.member(name);
  if (typeof member === 'function') return bridged(member);
  if (member !== undefined) return toView(member);
  const map = struct.underlying();
  return map instanceof Map && map.has(name) ? toView(map.get(name) ?? null) : undefined;
}

function view(struct: Struct): unknown {
  const proxy = new Proxy({}, { get: (_, name) => memberOf(struct, name) });
  structs.set(proxy, struct);
  return proxy;
}

export const toView = (value: Value): unknown => toPlain(value, view);

const fromView = (plain: unknown): Value =>
  fromPlain(plain, 'mixed', (object) => structs.get(object));

export const bridged =
  (callable: Callable) =>
  (...args: unknown[]): unknown => {
    checkTime();
    // Lists and maps are copied on their way, whatever the function does with them.
    weighArguments(args.filter((each) => typeof each !== 'string'));
    return toView(callable(args.map(fromView)));
  };
