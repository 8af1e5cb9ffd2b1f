// The TypeScript type that a JSON Schema describes. It covers only the keywords that shape a type,
// which keeps it fast and within the compiler's depth limit for configs of any size.

type Flatten<T> = { [K in keyof T]: T[K] } & {};

type RequiredNames<S> = S extends { required: readonly (infer Name)[] }
  ? string extends Name
    ? never
    : Name
  : never;

type DefaultedNames<P> = { [K in keyof P]: P[K] extends { default: unknown } ? K : never }[keyof P];

type Fields<P, Present, Filled> = Flatten<
  { -readonly [K in keyof P as K extends Present ? K : never]: ValueOf<P[K], Filled> } & {
    -readonly [K in keyof P as K extends Present ? never : K]?: ValueOf<P[K], Filled>;
  }
>;

type OtherFields<S, Filled> = S extends { additionalProperties: infer Values extends object }
  ? Record<string, ValueOf<Values, Filled>>
  : Record<string, unknown>;

type ObjectOf<S, Filled> = S extends { properties: infer P }
  ? Fields<P, RequiredNames<S> | (Filled extends true ? DefaultedNames<P> : never), Filled> &
      (S extends { additionalProperties: false } ? unknown : OtherFields<S, Filled>)
  : OtherFields<S, Filled>;

interface Scalars {
  string: string;
  integer: number;
  number: number;
  boolean: boolean;
  null: null;
}

type Named<Name, S, Filled> = Name extends keyof Scalars
  ? Scalars[Name]
  : Name extends 'array'
    ? (S extends { items: infer Item } ? ValueOf<Item, Filled> : unknown)[]
    : ObjectOf<S, Filled>;

/** `Filled` says whether properties that have a default are always present. */
export type ValueOf<S, Filled> = S extends { const: infer Value }
  ? Value
  : S extends { enum: readonly (infer Value)[] }
    ? Value
    : S extends { type: infer Type }
      ? Named<Type extends readonly (infer Name)[] ? Name : Type, S, Filled>
      : S extends { anyOf: readonly (infer Choice)[] } | { oneOf: readonly (infer Choice)[] }
        ? ValueOf<Choice, Filled>
        : unknown;
