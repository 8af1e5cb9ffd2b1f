// The few functions of the C library and of V8 that the core needs and Node does not offer.
import type { DynamicLibrary } from 'node:ffi';

type NativeType = keyof Values;
type Value<Type> = Type extends NativeType ? Values[Type] : void;

interface Values {
  int32: number;
  uint64: bigint;
  pointer: NodeJS.ArrayBufferView;
}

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

/** A function of this process, if it has one of that name and can call it. Addresses are `uint64`. */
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
