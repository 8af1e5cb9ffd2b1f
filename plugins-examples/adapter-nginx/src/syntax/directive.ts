import { ConfigError, type SourcePosition } from 'tsddy/sdk';

export interface Directive {
  readonly name: string;
  readonly args: readonly string[];
  readonly block?: readonly Directive[];
  readonly source: SourcePosition;
}

export const refuse = ({ source }: Pick<Directive, 'source'>, message: string, hint?: string) =>
  new ConfigError(message, { source, hint });

export const descendants = ({ block = [] }: Directive): Directive[] =>
  block.flatMap((each) => [each, ...descendants(each)]);
