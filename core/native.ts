// The few functions of the C library and of V8 that the core needs and Node does not offer.
import type { DynamicLibrary } from 'node:ffi';

type NativeType = 'int32' | 'uint64';
type Value<Type> = Type extends 'int32' ? number : Type extends 'uint64' ? bigint : void;

let ownSymbols: DynamicLibrary | undefined;

/** The warning that the module is experimental is for us, and would break a log of JSON lines. */
function importQuietly() {
  const { emitWarning } = process;
  process.emitWarning = () => undefined;
  try {
    return process.getBuiltinModule('node:ffi');
  } finally {
    process.emitWarning = emitWarning;
  }
}

/** A function of this process, if it has one of that name and can call it. Pointers are `uint64`. */
export function nativeFunction<
  Result extends NativeType | 'void',
  const Types extends NativeType[],
>(result: Result, name: string, ...types: Types) {
  type Signature = (...args: { [K in keyof Types]: Value<Types[K]> }) => Value<Result>;
  try {
    ownSymbols ??= new (importQuietly().DynamicLibrary)(null);
    // The types that are declared here are those that it takes and gives.
    return ownSymbols.getFunction(name, {
      return: result,
      arguments: types,
    }) as unknown as Signature;
  } catch {
    return undefined;
  }
}
