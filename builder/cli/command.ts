import { parseArgs } from 'node:util';
import { ConfigError, didYouMean } from '../../sdk/index.ts';

/** One flag. Without `value`, the name of its argument, it is a switch. */
export interface Flag {
  readonly help: string;
  readonly value?: string;
  /** Its value when it stands alone. Any other must then follow an `=`. */
  readonly implied?: string;
  readonly multiple?: true;
  readonly short?: string;
}

type Flags = Readonly<Record<string, Flag>>;

export type Values<F extends Flags> = {
  readonly [Name in keyof F]?: F[Name] extends { multiple: true }
    ? string[]
    : F[Name] extends { value: string }
      ? string
      : boolean;
};

interface Definition<F extends Flags> {
  readonly summary: string;
  /** What follows the flags in the usage line. */
  readonly usage?: string;
  /** The fewest and the most words that it takes besides flags. */
  readonly words?: readonly [number, number];
  readonly flags: F;
  /** Returns the exit status, 0 by default. */
  run(flags: Values<F>, words: string[]): Promise<number | void>;
}

/** A subcommand of tsbuild. */
export type Command = Definition<Flags>;

export const defineCommand = <const F extends Flags>(definition: Definition<F>): Command =>
  definition;

export function table(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`.trimEnd()).join('\n');
}

const usageOf = (name: string, { usage = '' }: Command) =>
  `tsbuild ${name} [flags] ${usage}`.trim();

export function helpFor(name: string, command: Command): string {
  const rows = Object.entries(command.flags).map(
    ([flag, { help, value = '', short, implied }]) =>
      [
        `${short ? `-${short}, ` : ''}--${flag}${implied ? `[=${value}]` : ` ${value}`}`,
        help,
      ] as const,
  );
  return `Usage: ${usageOf(name, command)}\n\n${command.summary}\n\n${table(rows)}`.trimEnd();
}

/** Runs a command with the words after its name. */
export function runCommand(
  name: string,
  command: Command,
  given: string[],
): Promise<number | void> {
  const { flags, words: [fewest, most] = [0, 0] } = command;
  const args = given.map((word, index) => {
    const implied = word.startsWith('--') && flags[word.slice(2)]?.implied;
    return implied && !given.slice(0, index).includes('--') ? `${word}=${implied}` : word;
  });
  const options = Object.fromEntries(
    Object.entries(flags).map(([flag, { value, multiple = false, short }]) => [
      flag,
      {
        type: value ? ('string' as const) : ('boolean' as const),
        multiple,
        ...(short && { short }),
      },
    ]),
  );
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option' || Object.hasOwn(flags, token.name)) continue;
    const hint =
      didYouMean(
        token.rawName,
        Object.keys(flags).map((flag) => `--${flag}`),
      ) ?? `see "tsbuild help ${name}"`;
    throw new ConfigError(`unknown flag ${token.rawName}`, { hint });
  }
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (positionals.length < fewest || positionals.length > most) {
    const problem =
      positionals.length < fewest
        ? 'an argument is missing'
        : `unexpected argument "${positionals[most]}"`;
    throw new ConfigError(problem, { hint: `usage: ${usageOf(name, command)}` });
  }
  // `options` was derived from the same flags as the type of the values.
  return command.run(values as Values<Flags>, positionals);
}
