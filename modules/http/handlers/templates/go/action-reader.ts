import { messageOf } from '../../../../../sdk/index.ts';
import { MOST_DEPTH } from '../limits.ts';
import { parseFloat, parseInteger } from '../values/numbers.ts';
import { unquote } from '../values/quoting.ts';
import type { Value } from '../values/value.ts';
import { SyntaxFault, type Action, type Token } from './scanner.ts';
import type { Command, Operand, Pipeline, Term } from './tree.ts';
import type { Variables } from './variables.ts';

const NAMED_CONSTANTS = new Map<string, Value>([
  ['true', true],
  ['false', false],
  ['nil', null],
]);

function literal({ kind, text, at }: Token): Value {
  try {
    if (kind === 'string') return unquote(text);
    if (kind === 'character') {
      const [character, second] = unquote(text);
      if (character && !second) return BigInt(character.codePointAt(0) ?? 0);
    } else {
      const float = /[.eE]/.test(text) ? parseFloat(text.replaceAll('_', '')) : undefined;
      const number = parseInteger(text) ?? float;
      if (number !== undefined) return number;
    }
  } catch (error) {
    throw new SyntaxFault(messageOf(error), at);
  }
  throw new SyntaxFault(`${text} is not a valid ${kind}`, at);
}

/** Reads the tokens of one action from the left. */
export class ActionReader {
  readonly at: number;
  readonly #tokens: readonly Token[];
  readonly #functions: Map<string, number>;
  #next = 0;

  /** Adds the functions that it meets to `functions`. */
  constructor({ tokens, at }: Action, functions: Map<string, number>) {
    this.at = at;
    this.#tokens = tokens;
    this.#functions = functions;
  }

  get done(): boolean {
    return this.#next >= this.#tokens.length;
  }

  /** Takes the next token if it is one of these keywords or marks. */
  accept<const Word extends string>(...words: Word[]): Word | undefined {
    const word = words.find((each) => each === this.#peek()?.text);
    if (word) this.#next++;
    return word;
  }

  finish(): void {
    if (!this.done) throw this.fault(`unexpected ${this.#peek()?.text}`);
  }

  fault(message: string): SyntaxFault {
    return new SyntaxFault(message, this.#peek()?.at ?? this.at);
  }

  templateName(): string {
    if (this.#peek()?.kind !== 'string') throw this.fault('expected a template name in quotes');
    return String(literal(this.#take()));
  }

  /** Reads the rest of the action. Only `range` may set two variables. */
  pipeline(variables: Variables, mostVariables = 1): Pipeline {
    const pipeline = this.#pipeline(variables, mostVariables, 0);
    this.finish();
    return pipeline;
  }

  #peek(offset = 0): Token | undefined {
    return this.#tokens[this.#next + offset];
  }

  #take(): Token {
    const token = this.#tokens[this.#next++];
    if (!token) throw this.fault('a value is missing');
    return token;
  }

  #pipeline(variables: Variables, mostVariables: number, depth: number): Pipeline {
    if (depth > MOST_DEPTH) throw this.fault(`parentheses nest over ${MOST_DEPTH} deep`);
    const targets = [];
    let sign: string | undefined;
    while (
      !sign &&
      this.#peek()?.kind === 'variable' &&
      /^(,|:?=)$/.test(this.#peek(1)?.text ?? '')
    ) {
      targets.push(this.#take());
      sign = this.accept(':=', '=');
      if (!sign) this.accept(',');
    }
    if (targets.length > mostVariables) throw this.fault('too many variables are set');
    if (targets.length > 0 && !sign) throw this.fault('expected := or =');
    const commands = [this.#command(variables, depth, false)];
    while (this.accept('|') && !this.done) commands.push(this.#command(variables, depth, true));
    const slots = targets.map((target) =>
      sign === ':=' ? variables.declare(target.text) : this.#slotOf(target, variables),
    );
    return { slots, commands };
  }

  #command(variables: Variables, depth: number, isPiped: boolean): Command {
    const head = this.#operand(variables, depth);
    const args = [];
    for (let next; (next = this.#peek()) && next.text !== '|' && next.text !== ')';) {
      if (!next.spaced) throw this.fault(`unexpected ${next.text}`);
      args.push(this.#operand(variables, depth));
    }
    const { term, fields, at } = head;
    if (term.kind === 'constant' && term.value === null)
      throw new SyntaxFault('nil is not a command', at);
    if (isPiped && fields.length === 0 && (term.kind === 'constant' || term.kind === 'dot')) {
      throw new SyntaxFault('only a function can follow |', at);
    }
    return { head, args };
  }

  #operand(variables: Variables, depth: number): Operand {
    const token = this.#take();
    const term = this.#term(token, variables, depth);
    const fields = token.kind === 'field' ? [token.text.slice(1)] : [];
    while (this.#peek()?.kind === 'field' && !this.#peek()?.spaced) {
      if (term.kind === 'constant' || token.text === '.')
        throw this.fault(`${token.text} has no fields`);
      fields.push(this.#take().text.slice(1));
    }
    return { term, fields, at: token.at };
  }

  #term(token: Token, variables: Variables, depth: number): Term {
    const { kind, text, at } = token;
    if (kind === 'field' || text === '.') return { kind: 'dot' };
    if (kind === 'variable') return { kind, slot: this.#slotOf(token, variables) };
    if (kind === 'word') {
      const value = NAMED_CONSTANTS.get(text);
      if (value !== undefined) return { kind: 'constant', value };
      this.#functions.getOrInsert(text, at);
      return { kind: 'function', name: text };
    }
    if (kind !== 'mark') return { kind: 'constant', value: literal(token) };
    if (text !== '(') throw new SyntaxFault(`unexpected ${text}`, at);
    const pipeline = this.#pipeline(variables, 1, depth + 1);
    if (!this.accept(')')) throw new SyntaxFault('the parenthesis is not closed', at);
    return { kind: 'group', pipeline };
  }

  #slotOf({ text, at }: Token, variables: Variables): number {
    const slot = variables.find(text);
    if (slot === undefined) throw new SyntaxFault(`undefined variable ${text}`, at);
    return slot;
  }
}
