import type { SourcePosition } from '../../../../sdk/index.ts';
import { snippetName, type Expansion } from './arguments.ts';
import { Importer } from './imports.ts';
import { errorAt, type Statement } from './tree.ts';

/** One address of a site, as it was written. */
export interface Label {
  readonly text: string;
  readonly source: SourcePosition;
}

/** A site, a named route, or, without labels, the global options. */
export interface TopBlock {
  readonly labels: readonly Label[];
  readonly source: SourcePosition;
  readonly statements: Statement[];
  /** False for the one site of a file that does without them. */
  readonly hasBraces: boolean;
}

/** A Caddyfile with its variables, snippets and imports expanded. */
export interface Document {
  readonly blocks: readonly TopBlock[];
  readonly files: readonly string[];
}

function labelsOf(statement: Statement): Label[] {
  const { words, source } = statement;
  const texts = words.map(({ text }) => text.replace(/,$/, '')).filter((text) => text !== '');
  return texts.map((text) => {
    if (text.startsWith('@')) {
      throw errorAt(statement, `the matcher ${text} must be defined inside a site block`);
    }
    if (text.endsWith('{')) {
      throw errorAt(statement, `"${text}" is not a site address`, 'put a space before the brace');
    }
    if (text.includes(',')) {
      throw errorAt(statement, `"${text}" is not a site address`, 'put a space after each comma');
    }
    return { text, source };
  });
}

/** Reads a Caddyfile and all that it imports. */
export function readDocument(
  statements: readonly Statement[],
  file: string,
  warn: Expansion['warn'],
): Document {
  const importer = new Importer(file, warn);
  const blocks: TopBlock[] = [];
  let labels: Label[] = [];
  let openComma: Statement | undefined;
  let braceless: Statement[] | undefined;

  function close({ source, block }: Statement): void {
    const name = snippetName({ words: labels.map(({ text }) => ({ text, quote: '' })) });
    const start = labels[0]?.source ?? source;
    if (name !== undefined) importer.define(name, { words: [], source: start, block });
    else
      blocks.push({ labels, source: start, statements: importer.expand(block), hasBraces: true });
    labels = [];
  }

  importer.each(statements, (statement) => {
    if (labels.length > 0 && !openComma && statement.words.length > 0) braceless ??= [];
    if (braceless) {
      for (const each of importer.expand([statement])) braceless.push(each);
      return;
    }
    for (const label of labelsOf(statement)) labels.push(label);
    if (statement.words.length > 0) {
      openComma = statement.words.at(-1)?.text.endsWith(',') ? statement : undefined;
    }
    if (!statement.block) return;
    if (openComma) throw errorAt(openComma, 'an address must follow the comma');
    close(statement);
  });
  if (openComma) throw errorAt(openComma, 'an address must follow the comma');
  const source = labels[0]?.source;
  if (source) blocks.push({ labels, source, statements: braceless ?? [], hasBraces: false });
  return { blocks, files: [...new Set([file, ...importer.patterns])].sort() };
}
