// For config languages that have a program of their own, which prints the config as JSON.
import { execFile } from 'node:child_process';
import { stripVTControlCharacters } from 'node:util';
import { ConfigError, messageOf, type ConfigPath, type SourcePosition } from '../errors.ts';
import type { Config } from '../host.ts';
import { formatDuration } from '../units.ts';

/** A program that reads a config on its standard input, and prints JSON. */
export interface ConfigProgram {
  /** The program and its arguments. No shell is involved. */
  readonly command: readonly [string, ...string[]];
  readonly cwd: string;
  /** Variables besides the server's own. */
  readonly env?: Readonly<Record<string, string>>;
  /** The milliseconds after which it is killed. 30 s unless given. */
  readonly timeout?: number;
  /** How to get it, for when it is missing. */
  readonly install: string;
  /** Matches a line that is only a comment. */
  readonly comment: RegExp;
  /** Finds the mistakes in its standard error. `file` is for a line that is not in the text itself. */
  explain(output: string): readonly { message: string; line?: number; file?: string }[];
}

const MOST_OUTPUT = 100 * 2 ** 20;
const LONGEST_LINE = 200;
const LONGEST_MESSAGE = 1000;

/** Resolves to the output, or to the complaint if the program ends with a failure. */
function run(
  { command: [name, ...args], cwd, env, timeout = 30_000, install }: ConfigProgram,
  text: string,
) {
  const options = {
    cwd,
    env: { ...process.env, ...env },
    timeout,
    maxBuffer: MOST_OUTPUT,
    windowsHide: true,
  };
  return new Promise<{ output: string } | { complaint: string }>((resolve, reject) => {
    const fail = (message: string, hint?: string) => reject(new ConfigError(message, { hint }));
    const child = execFile(
      name,
      args,
      { ...options, killSignal: 'SIGKILL' },
      (error, output, stderr) => {
        if (!error) resolve({ output });
        else if (typeof error.code === 'number')
          resolve({ complaint: stripVTControlCharacters(stderr).trim() });
        else if (error.code === 'ENOENT') fail(`the program ${name} is not on the PATH`, install);
        else if (error.code === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER')
          fail(`${name} printed more than the limit of 100 MiB`);
        else if (error.killed) fail(`${name} did not finish within ${formatDuration(timeout)}`);
        else
          fail(
            error.signal
              ? `${name} was ended by ${error.signal}`
              : `cannot run ${name}: ${messageOf(error)}`,
          );
      },
    );
    // It may end before it has read everything, and then says why.
    child.stdin?.on('error', () => {}).end(text);
  });
}

const TOKEN = /"(?:[^"\\]|\\.)*"|[\w@-]+/g;
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;

/**
 * JSON keeps no positions, so this searches the text: for the one line that has the value, or else its
 * name. Among several, it takes the nearest to the object around it.
 */
function lineFinder(
  lines: readonly string[],
  json: unknown,
): (path: ConfigPath) => number | undefined {
  const linesWith = new Map<string, Set<number>>();
  const note = (mark: string, line: number) =>
    linesWith.getOrInsertComputed(mark, () => new Set()).add(line);
  for (const [index, line] of lines.entries()) {
    for (const { 0: token, index: start } of line.matchAll(TOKEN)) {
      const after = line.slice(start + token.length, start + token.length + 40);
      const isName = /^[`?!]?(\s*[:=]|\.\D)/.test(after);
      note(isName ? `.${token.replace(/^"|"$/g, '')}` : token, index + 1);
    }
  }
  const none = new Set<number>();

  /** The lines that may hold a member, the likeliest set first. */
  function candidates(step: string | number | undefined, value: unknown): Set<number>[] {
    const named = linesWith.get(`.${step}`) ?? none;
    const written = (!isObject(value) && linesWith.get(JSON.stringify(value))) || none;
    return [named.intersection(written), typeof value === 'string' ? written : none, named];
  }

  /** The line that only this member, or else one inside it, can be on. */
  function certain(step: string | number | undefined, value: unknown): number | undefined {
    const [only] = candidates(step, value).find(({ size }) => size === 1) ?? [];
    if (only || !isObject(value)) return only;
    return Iterator.from(Object.entries(value))
      .map(([key, each]) => certain(key, each))
      .find(Boolean);
  }

  return function find(path): number | undefined {
    if (path.length === 0) return undefined;
    const value = path.reduce<unknown>(
      (parent, step) => (isObject(parent) ? parent[step] : undefined),
      json,
    );
    const line = value === undefined ? undefined : certain(path.at(-1), value);
    if (line) return line;
    const around = find(path.slice(0, -1));
    const [...several] =
      (value !== undefined && candidates(path.at(-1), value).find(({ size }) => size > 0)) || none;
    return (
      around && (several.sort((a, b) => Math.abs(a - around) - Math.abs(b - around))[0] ?? around)
    );
  };
}

/**
 * The `adapt` of a language that a program evaluates. Its mistakes get the lines that the program
 * names, and a value that a module refuses gets the line where the text seems to write it.
 *
 * @example
 * adapt: (text, file) => adaptWithProgram(text, file, {
 *   command: ['jsonnet', '-'], cwd: path.dirname(file), install: 'see jsonnet.org', comment: /^\s*\/\//,
 *   explain: (message) => [{ message, line: Number(/<stdin>:(\d+)/.exec(message)?.[1]) }],
 * })
 */
export async function adaptWithProgram(
  text: string,
  file: string,
  program: ConfigProgram,
): Promise<Config> {
  const [name] = program.command;
  // Text from a web page is often indented with no-break spaces.
  const lines = text
    .split(/\r\n?|\n/)
    .map((line) => line.replace(/^\s+/, (indent) => indent.replace(/[\u00a0\u202f]/g, ' ')));
  function position(line: number): SourcePosition {
    const shown = lines[line - 1] ?? '';
    return { file, line, text: shown.trim() && shown.length <= LONGEST_LINE ? shown : undefined };
  }
  const result = await run(program, lines.join('\n'));
  if ('complaint' in result) {
    const errors = program
      .explain(result.complaint)
      .filter(({ message }) => message)
      .map(({ message, line, file: other }) => {
        const source = line ? (other ? { file: other, line } : position(line)) : undefined;
        return new ConfigError((source ? '' : `${file}: `) + message.slice(0, LONGEST_MESSAGE), {
          source,
        });
      });
    const [first = new ConfigError(`${name} refused ${file} and gave no reason`), ...others] =
      errors;
    throw Object.assign(first, { others });
  }
  let json: unknown;
  try {
    json = JSON.parse(result.output);
  } catch (cause) {
    throw new ConfigError(`${name} printed no JSON`, { cause });
  }
  if (!isObject(json) || Array.isArray(json)) {
    throw new ConfigError('a config must be an object, with fields such as "apps"', {
      source: position(1),
    });
  }
  const code = lines.map((line) => (program.comment.test(line) ? '' : line));
  const empty = code.every((line) => !line.trim());
  let findLine: ReturnType<typeof lineFinder> | undefined;
  return {
    json,
    empty,
    warnings: empty ? [{ message: 'the config is empty', source: position(1) }] : [],
    locate(path) {
      const line = (findLine ??= lineFinder(code, json))(path);
      return line ? position(line) : undefined;
    },
  };
}
