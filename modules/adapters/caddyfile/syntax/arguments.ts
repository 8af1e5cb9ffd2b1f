import type { CaddyfileToken, SourcePosition } from '../../../../sdk/index.ts';
import { errorAt, nameOf, type Statement } from './tree.ts';

/** What an import needs of whoever expands it. */
export interface Expansion {
  /** Counts work towards the limits, and throws past them. */
  spend(source: SourcePosition, words: number, characters: number): void;
  warn(message: string, source: SourcePosition): void;
}

const ARGUMENT = /\\([{}])|\{args(?:\[([^\]{}]*)\]|\.(\d+))\}/g;
const VARIADIC = /^\{args\[(\d*):(\d*)\]\}$/;
const BLOCK = /^\{block(?:s\.(.*))?\}$/;

/** The name that a statement such as `(name) { … }` defines. */
export function snippetName({ words }: Pick<Statement, 'words'>): string | undefined {
  return words.length === 1 ? /^\((.*)\)$/.exec(words[0]?.text ?? '')?.[1] : undefined;
}

/** The arguments and the block of one `import` line. */
export class ImportArguments {
  readonly #call: Statement;
  readonly #values: readonly string[];
  readonly #named = new Map<string, Statement[]>();
  readonly #expansion: Expansion;

  constructor(call: Statement, expansion: Expansion) {
    this.#call = call;
    this.#values = call.words.slice(2).map(({ text }) => text);
    this.#expansion = expansion;
    for (const entry of call.block ?? []) {
      const { words, source, block = [] } = entry;
      if (words.length === 0) throw errorAt(entry, 'a block inside an import needs a name');
      const rest = words.length > 1 ? [{ words: words.slice(1), source }] : [];
      this.#named.set(nameOf(entry), [...rest, ...block]);
    }
  }

  /** A copy of the statements, filled in. Snippets that they define keep their own placeholders. */
  applyTo(statements: readonly Statement[]): Statement[] {
    return statements.flatMap((statement) =>
      snippetName(statement) === undefined ? this.#fill(statement) : [statement],
    );
  }

  #fill({ words, block, crowded, source: { file, line, text } }: Statement): Statement[] {
    const source = { file, line, text, importedFrom: this.#call.source };
    const passed = words.length === 1 && !block ? this.#block(words[0], source) : undefined;
    if (passed) return passed;
    const filled = words.flatMap((word) => this.#expand(word, source));
    if (filled.length === 0 && !block) return [];
    return [{ words: filled, source, crowded, block: block?.flatMap((each) => this.#fill(each)) }];
  }

  #block(word: CaddyfileToken | undefined, source: SourcePosition): Statement[] | undefined {
    const match = BLOCK.exec(word?.text ?? '');
    if (!match) return undefined;
    const passed = (match[1] === undefined ? this.#call.block : this.#named.get(match[1])) ?? [];
    this.#expansion.spend(source, passed.length + 1, 0);
    return passed;
  }

  #expand(word: CaddyfileToken, source: SourcePosition): CaddyfileToken[] {
    this.#expansion.spend(source, 1, word.text.length);
    if (!/[{}]/.test(word.text)) return [word];
    const texts = this.#inlineBlock(word, source) ?? this.#variadic(word, source);
    if (texts) {
      this.#expansion.spend(source, texts.length, 0);
      return texts;
    }
    const text = word.text.replace(ARGUMENT, (whole, brace, index, oldIndex) => {
      if (brace) return brace;
      if (oldIndex) this.#expansion.warn(`${whole} is now written {args[${oldIndex}]}`, source);
      return this.#value(whole, index ?? oldIndex, source);
    });
    return [{ text, quote: word.quote }];
  }

  #inlineBlock(word: CaddyfileToken, source: SourcePosition): CaddyfileToken[] | undefined {
    const passed = this.#block(word, source);
    if (passed && (passed.length > 1 || passed[0]?.block)) {
      throw errorAt({ source }, `${word.text} holds several lines`, 'put it on a line of its own');
    }
    return passed && (passed[0]?.words ?? []);
  }

  #variadic({ text, quote }: CaddyfileToken, source: SourcePosition): CaddyfileToken[] | undefined {
    const match = VARIADIC.exec(text);
    if (!match) return undefined;
    const [from, to] = [Number(match[1]), Number(match[2] || this.#values.length)];
    if (from > to || to > this.#values.length)
      return [{ text: this.#missing(text, source), quote }];
    return this.#values.slice(from, to).map((value) => ({ text: value, quote }));
  }

  #value(placeholder: string, index: string, source: SourcePosition): string {
    if (!/^\d+$/.test(index)) {
      const problem = index.includes(':') ? 'must be a word of its own' : 'has no valid index';
      this.#expansion.warn(`${placeholder} ${problem}`, source);
      return placeholder;
    }
    const value = this.#values[Number(index)] ?? this.#missing(placeholder, source);
    this.#expansion.spend(source, 0, value.length);
    return value;
  }

  #missing(placeholder: string, source: SourcePosition): string {
    const count = this.#values.length;
    this.#expansion.warn(`${placeholder} is beyond the import's ${count} argument(s)`, source);
    return placeholder;
  }
}
