import { distance } from 'fastest-levenshtein';

/** The keys and indexes that lead to a value in a JSON config. */
export type ConfigPath = readonly (string | number)[];

/** A line of a config file. */
export interface SourcePosition {
  readonly file: string;
  /** Counted from 1. */
  readonly line: number;
  /** The line as it was written. */
  readonly text?: string;
  /** The `import` line that brought this one in. */
  readonly importedFrom?: SourcePosition;
}

/** What a `ConfigError` can say besides its message. */
export interface ConfigErrorDetails {
  /** What to do about it, such as `did you mean "root"?`. */
  hint?: string;
  source?: SourcePosition;
  /** The ID of the module that refused its config. */
  module?: string;
  /** From the root of the config. */
  path?: ConfigPath;
  cause?: unknown;
}

/** A mistake in a config or on the command line. `ctx.error` and `line.error` fill in the place. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  hint?: string;
  source?: SourcePosition;
  module?: string;
  path?: ConfigPath;
  /** Further mistakes in the same config, which `describeError` lists after this one. */
  others?: readonly ConfigError[];

  constructor(message: string, { cause, hint, source, module, path }: ConfigErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.hint = hint;
    this.source = source;
    this.module = module;
    this.path = path;
  }
}

/** The message of anything that can be thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) {
    return error.errors.map(messageOf).join('; ');
  }
  return error instanceof Error ? error.message : String(error);
}

const MOST_LISTED = 100;
const MOST_PLACES = 5;

const summaryOf = ({ message, hint }: ConfigError) => (hint ? `${message}; ${hint}` : message);

const placeOf = ({ source, path = [] }: ConfigError) =>
  source ? `${source.file}:${source.line}` : `/${path.join('/')}`;

/** An error as people should read it: what is wrong, where, and what to do. No stack trace. */
export function describeError(error: unknown): string {
  if (!(error instanceof ConfigError)) return messageOf(error);
  const mistakes = [...Map.groupBy([error, ...(error.others ?? [])], summaryOf).values()];
  const texts = mistakes.slice(0, MOST_LISTED).map(([first = error, ...repeats]) => {
    const places = [...new Set(repeats.map(placeOf))].filter((each) => each !== placeOf(first));
    if (places.length === 0) return describeMistake(first);
    const more = places.length > MOST_PLACES ? ` and ${places.length - MOST_PLACES} more` : '';
    return `${describeMistake(first)}\n  also at ${places.slice(0, MOST_PLACES).join(', ')}${more}`;
  });
  if (mistakes.length > MOST_LISTED) texts.push(`and ${mistakes.length - MOST_LISTED} more`);
  return texts.join('\n');
}

function describeMistake(error: ConfigError): string {
  const { source, module, path } = error;
  const lines = [source ? `${placeOf(error)}: ${summaryOf(error)}` : summaryOf(error)];
  if (source?.text !== undefined) lines.push(`  ${source.line} | ${source.text.trim()}`);
  for (let from = source?.importedFrom; from; from = from.importedFrom) {
    lines.push(`  imported from ${from.file}:${from.line}`);
  }
  const where = [module && `in ${module}`, path?.length && `at /${path.join('/')}`].filter(Boolean);
  if (where.length > 0) lines.push(`  ${where.join(' ')}`);
  return lines.join('\n');
}

/** `did you mean "…"?` for the candidate nearest to a mistyped word, if any is near. */
export function didYouMean(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let limit = Math.max(2, Math.floor(word.length / 3));
  const apart = (candidate: string) => Math.abs(candidate.length - word.length);
  // Two swapped letters are two edits, and a likelier slip than two missing ones.
  for (const candidate of [...candidates].sort((a, b) => apart(a) - apart(b))) {
    if (apart(candidate) > limit) break;
    const edits = distance(word.toLowerCase(), candidate.toLowerCase());
    if (edits > limit || edits >= word.length) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best === undefined ? undefined : `did you mean "${best}"?`;
}
