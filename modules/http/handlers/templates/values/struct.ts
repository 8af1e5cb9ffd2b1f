import { wrongType, type Callable } from './callable.ts';
import { Struct, type Value } from './value.ts';

/** A method without parameters is written like a field. */
export type Members<State> = Readonly<Record<string, (state: State) => Value | Callable>>;

interface Description<State> {
  readonly members: Members<State>;
  readonly text?: (state: State) => string;
  readonly underlying?: (state: State) => Value;
  readonly data?: (state: State) => Value;
}

export interface StructType<State> {
  make(state: State): Struct;
  /** The state behind a value of this type; undefined for any other. */
  stateOf(value: Value): State | undefined;
  /** For functions that take a value of this type. */
  parameter(value: Value): State;
}

/** Declares a Go type. Templates reach the members listed here, and nothing else of the state. */
export function defineType<State>(
  type: string,
  description: Description<State>,
): StructType<State> {
  const { text, underlying, data = underlying ?? text } = description;
  const members = new Map(
    Object.entries({ ...description.members, ...(text && { String: text }) }),
  );

  class Instance extends Struct {
    readonly type = type;
    readonly state: State;

    constructor(state: State) {
      super();
      this.state = state;
    }

    member(name: string) {
      return members.get(name)?.(this.state);
    }

    text() {
      return text?.(this.state);
    }

    underlying() {
      return underlying?.(this.state);
    }

    data() {
      return data?.(this.state) ?? new Map();
    }
  }

  const stateOf = (value: Value) => (value instanceof Instance ? value.state : undefined);
  return {
    make: (state) => new Instance(state),
    stateOf,
    parameter: (value) => stateOf(value) ?? wrongType(type, value),
  };
}
