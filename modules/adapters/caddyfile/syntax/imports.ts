import { readFileSync, statSync } from 'node:fs';
import path from 'node:path';
import {
  ConfigError,
  decodeText,
  didYouMean,
  messageOf,
  type SourcePosition,
} from '../../../../sdk/index.ts';
import { ImportArguments, type Expansion } from './arguments.ts';
import { expandGlob, hasWildcard } from './glob.ts';
import { isBare } from './lexer.ts';
import { LIMITS } from './limits.ts';
import { expandSource } from './source.ts';
import { errorAt, nameOf, parse, type Statement } from './tree.ts';

/** A snippet or a file. */
interface Importable {
  readonly statements: readonly Statement[];
  /** The import lines whose expansion is under way. */
  readonly callers: Set<SourcePosition>;
}

const importable = (statements: readonly Statement[]): Importable => ({
  statements,
  callers: new Set(),
});

const cycle = (call: Statement) =>
  errorAt(call, `the import of "${call.words[1]?.text}" forms a cycle`);

function checkBraces(statement: Statement): void {
  if (statement.words.length === 0) {
    throw errorAt(statement, '"{" is on a line of its own', 'put it at the end of the line before');
  }
  if (statement.crowded) {
    throw errorAt(statement, '"{" must end its line', 'put what follows on the next line');
  }
  if (isBare(statement.words.at(-1), '{}')) {
    throw errorAt(statement, '"{}" is not a block', 'leave it out, or quote it if it is text');
  }
}

/** Replaces `import` lines by the snippets and files that they name. */
export class Importer implements Expansion {
  /** The paths and patterns of the files imported so far. */
  readonly patterns = new Set<string>();
  readonly warn: Expansion['warn'];
  readonly #mainFile: string;
  readonly #snippets = new Map<string, Importable>();
  readonly #files = new Map<string, Importable>();
  #depth = 0;
  #words = 0;
  #characters = 0;

  constructor(mainFile: string, warn: Expansion['warn']) {
    this.#mainFile = path.resolve(mainFile);
    this.warn = warn;
  }

  define(name: string, statement: Statement): void {
    if (this.#snippets.has(name))
      throw errorAt(statement, `the snippet "${name}" is defined twice`);
    this.#snippets.set(name, importable(statement.block ?? []));
  }

  spend(source: SourcePosition, words: number, characters: number): void {
    this.#words += words;
    this.#characters += characters;
    if (this.#words <= LIMITS.words && this.#characters <= LIMITS.characters) return;
    const most = `${LIMITS.words} words or ${LIMITS.characters} characters`;
    throw errorAt({ source }, `the imports expand to more than ${most}`);
  }

  /** Visits each statement, and in place of an import what it brings in. Blocks stay as they are. */
  each(statements: readonly Statement[], visit: (statement: Statement) => void): void {
    for (const statement of statements) {
      if (nameOf(statement) === 'import') this.#import(statement, visit);
      else visit(statement);
    }
  }

  /** The lines of a block, with the imports at every depth expanded. */
  expand(statements: readonly Statement[] = [], nesting = 1): Statement[] {
    const expanded: Statement[] = [];
    this.each(statements, (statement) => {
      checkBraces(statement);
      const { words, source, block } = statement;
      if (!block) return expanded.push(statement);
      if (nesting >= LIMITS.nesting) {
        throw errorAt(statement, `blocks are nested more than ${LIMITS.nesting} deep`);
      }
      // A block that was passed to an import may be reached any number of times.
      this.spend(source, block.length, 0);
      return expanded.push({ words, source, block: this.expand(block, nesting + 1) });
    });
    return expanded;
  }

  #import(call: Statement, visit: (statement: Statement) => void): void {
    const name = call.words[1]?.text;
    if (!name) throw errorAt(call, 'import needs a snippet, a file or a pattern');
    if (++this.#depth > LIMITS.importDepth) {
      throw errorAt(call, `imports are nested more than ${LIMITS.importDepth} deep`);
    }
    const args = new ImportArguments(call, this);
    const snippet = this.#snippets.get(name);
    for (const { statements, callers } of snippet ? [snippet] : this.#filesOf(call, name)) {
      for (let from = call.source.importedFrom; from; from = from.importedFrom) {
        if (callers.has(from)) throw cycle(call);
      }
      this.spend(call.source, 1, 0);
      callers.add(call.source);
      this.each(args.applyTo(statements), visit);
      callers.delete(call.source);
    }
    this.#depth--;
  }

  #filesOf(call: Statement, pattern: string): Importable[] {
    if (/\*.*\*|\?.*\?/.test(pattern))
      throw errorAt(call, 'a pattern may have only one * and one ?');
    const folder = path.dirname(path.resolve(call.source.file));
    try {
      const files = expandGlob(folder, pattern);
      if (files.includes(this.#mainFile)) throw cycle(call);
      if (files.length > 0) this.patterns.add(path.resolve(folder, pattern));
      else if (hasWildcard(pattern)) this.warn(`no file matches "${pattern}"`, call.source);
      else {
        const hint = didYouMean(pattern, this.#snippets.keys());
        const message = `there is no snippet or file "${pattern}" to import`;
        throw errorAt(call, message, hint ?? 'a snippet must be defined before it is imported');
      }
      return files.map((file) => this.#files.get(file) ?? this.#read(file, call));
    } catch (error) {
      if (!(error instanceof ConfigError && error.source)) {
        throw errorAt(call, `cannot import "${pattern}": ${messageOf(error)}`);
      }
      if (error.source !== call.source)
        error.source = { ...error.source, importedFrom: call.source };
      throw error;
    }
  }

  #read(file: string, call: Statement): Importable {
    const stats = statSync(file);
    if (!stats.isFile()) throw new Error(`${file} is not a file`);
    if (stats.size > LIMITS.characters) {
      throw new Error(`${file} is larger than ${LIMITS.characters} bytes`);
    }
    if (stats.size === 0) this.warn(`${file} is empty`, call.source);
    const read = importable(parse(expandSource(decodeText(readFileSync(file), file), file)));
    this.#files.set(file, read);
    return read;
  }
}
