import { ConfigError, type SourcePosition } from '../../../../sdk/index.ts';
import { LIMITS } from './limits.ts';

/** Text to be split into words, and where each of its lines, counted from 0, was written. */
export interface Source {
  readonly text: string;
  position(line: number): SourcePosition;
}

/** Replaces each `{$NAME}` and `{$NAME:default}` of a line by what `value` makes of its inside. */
export function replaceVariables(line: string, value: (inside: string) => string): string {
  let result = '';
  let done = 0;
  for (let open = line.indexOf('{$'); open >= 0; open = line.indexOf('{$', done)) {
    const close = line.indexOf('}', open);
    if (close < 0) break;
    const inside = line.slice(open + 2, close);
    result += line.slice(done, open) + (inside === '' ? '{$}' : value(inside));
    done = close + 1;
  }
  return result + line.slice(done);
}

export const linesOf = (text: string): string[] => text.replace(/^\uFEFF/, '').split(/\r\n?|\n/);

function fromEnvironment(inside: string): string {
  const [name = '', ...fallback] = inside.split(':');
  return Object.hasOwn(process.env, name) ? (process.env[name] ?? '') : fallback.join(':');
}

/** Adds to an error the variables of its line that came to nothing, since the line looks right. */
export function withUnsetVariables(error: unknown): unknown {
  if (!(error instanceof ConfigError)) return error;
  error.others?.forEach(withUnsetVariables);
  const unset = new Set<string>();
  replaceVariables(error.source?.text ?? '', (inside) => {
    if (!inside.includes(':') && fromEnvironment(inside) === '') unset.add(`{$${inside}}`);
    return '';
  });
  if (unset.size === 0) return error;
  const note = `the environment has no value for ${[...unset].join(', ')}`;
  error.hint = error.hint ? `${note}; or else ${error.hint}` : note;
  return error;
}

/**
 * Fills in the environment's variables, which may hold several words or lines. Positions keep the
 * line as it was written, so that an error does not show a secret.
 */
export function expandSource(text: string, file: string): Source {
  if (text.length > LIMITS.characters) {
    const message = `the file has more than ${LIMITS.characters} characters`;
    throw new ConfigError(message, { source: { file, line: 1 } });
  }
  const written = linesOf(text);
  const expanded: string[] = [];
  const origins: number[] = [];
  for (const [index, line] of written.entries()) {
    const parts = line.includes('{$') ? linesOf(replaceVariables(line, fromEnvironment)) : [line];
    for (const part of parts) {
      expanded.push(part);
      origins.push(index);
    }
  }
  return {
    text: expanded.join('\n'),
    position(line) {
      const index = origins[line] ?? 0;
      return { file, line: index + 1, text: written[index] };
    },
  };
}
