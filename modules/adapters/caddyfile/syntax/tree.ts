import { ConfigError, type CaddyfileToken, type SourcePosition } from '../../../../sdk/index.ts';
import { isBare, lex, type Lexeme } from './lexer.ts';
import { LIMITS } from './limits.ts';
import type { Source } from './source.ts';

/** A line and its block. It has no words where `{` stands at the start of a line. */
export interface Statement {
  readonly words: CaddyfileToken[];
  readonly source: SourcePosition;
  block?: Statement[];
  /** A word follows the `{` on its line, which only a block at the top level may do. */
  crowded?: boolean;
}

export const nameOf = (statement: Statement): string => statement.words[0]?.text ?? '';

/** An error that points at a statement. */
export const errorAt = ({ source }: { source: SourcePosition }, message: string, hint?: string) =>
  new ConfigError(message, { source, hint });

function unopened(source: SourcePosition, glued: Statement | undefined): ConfigError {
  if (!glued) return errorAt({ source }, 'this "}" closes no block');
  return errorAt(glued, '"{" is part of the word before it', 'put a space between them');
}

/** Whether directives follow an address that opens no block. */
const hasBracelessSite = (top: readonly Statement[]) =>
  top.some(
    (each, index) =>
      !each.block &&
      nameOf(each) !== 'import' &&
      !each.words.at(-1)?.text.endsWith(',') &&
      top[index + 1]?.words.length,
  );

/**
 * Arranges the words of a text into statements. Caddy overlooks a `}` too few or too many at the very
 * end of some files, so those are in use. With `warn`, they are taken.
 */
export function parse(
  source: Source,
  warn?: (message: string, source: SourcePosition) => void,
): Statement[] {
  const top: Statement[] = [];
  const open: Statement[] = [];
  let current: Statement | undefined;
  let justOpened: Statement | undefined;
  let glued: Statement | undefined;
  let words = 0;
  let endsInBrace = false;
  /** A `}` after a site without braces, which is an error if any word follows. */
  let stray: SourcePosition | undefined;

  function begin({ line }: Lexeme): Statement {
    const statement = { words: [], source: source.position(line) };
    (open.at(-1)?.block ?? top).push(statement);
    return statement;
  }

  for (const lexeme of lex(source.text)) {
    const { kind, text, quote, line, fault } = lexeme;
    if (kind === 'newline') {
      const last = current?.words.at(-1);
      if (last?.quote === '' && last.text.endsWith('{')) glued ??= current;
      current = justOpened = undefined;
    }
    if (kind !== 'word') continue;
    if (stray) throw unopened(stray, glued);
    if (fault) {
      const position = source.position(line + (fault.offset ?? 0));
      throw errorAt({ source: position }, fault.message, fault.hint);
    }
    if (justOpened) justOpened.crowded = true;
    justOpened = undefined;
    endsInBrace = isBare(lexeme, '}');
    if (endsInBrace) {
      if (!open.pop()) {
        stray = source.position(line);
        if (!warn || glued || current || !hasBracelessSite(top)) throw unopened(stray, glued);
      }
      current = undefined;
      continue;
    }
    current ??= begin(lexeme);
    if (++words > LIMITS.words) throw errorAt(current, `more than ${LIMITS.words} words`);
    if (!isBare(lexeme, '{')) {
      current.words.push({ text, quote });
      continue;
    }
    if (open.push(current) > LIMITS.nesting) {
      throw errorAt(current, `blocks are nested more than ${LIMITS.nesting} deep`);
    }
    current.block = [];
    [justOpened, current] = [current, undefined];
  }
  if (stray) warn?.('this "}" closes no block; a "{" may be missing above it', stray);
  const unclosed = open.at(-1);
  if (!unclosed) return top;
  const [message, hint] = [
    'this block is never closed',
    'a "}" is missing, or lacks a space before it',
  ];
  const isSite = open.length === 1 && !/^&?\(/.test(nameOf(unclosed)) && !hasBracelessSite(top);
  if (!warn || !endsInBrace || !isSite) throw errorAt(unclosed, message, hint);
  warn(`${message}; ${hint}`, unclosed.source);
  return top;
}
