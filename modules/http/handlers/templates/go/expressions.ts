// Compiles pipelines to closures.
import { bounded, checkTime, weighArguments } from '../limits.ts';
import { entryOf, isTrue, Struct, typeName, unwrap, type Value } from '../values/value.ts';
import { placed, type Frame } from './frame.ts';
import type { Command, Operand, Pipeline, Term } from './tree.ts';

/** `piped` is the value of the command before, if there is one. */
export type Expression = (dot: Value, frame: Frame, piped?: Value) => Value;

const NO_ARGUMENTS: readonly Value[] = [];

/** Reads a field or a key, or calls a method. A field of nothing is nothing. */
function select(receiver: Value, name: string, args = NO_ARGUMENTS): Value {
  if (receiver === null) return null;
  checkTime();
  const member = receiver instanceof Struct ? receiver.member(name) : undefined;
  if (typeof member === 'function') {
    weighArguments(args);
    return member(args);
  }
  const map = member === undefined ? unwrap(receiver) : undefined;
  const value = map instanceof Map ? entryOf(map, name) : member;
  if (value === undefined) throw new Error(`${typeName(receiver)} has no field ${name}`);
  if (args.length > 0) throw new Error(`${name} takes no arguments`);
  return value;
}

function compileArguments(operands: readonly Operand[]) {
  const expressions = operands.map(compileOperand);
  return (dot: Value, frame: Frame, piped: Value | undefined) => {
    const values = expressions.map((expression) => expression(dot, frame));
    if (piped !== undefined) values.push(piped);
    return values;
  };
}

/** `and` and `or` give the first value that decides, and evaluate no further. */
function compileLogic(decisive: boolean, operands: readonly Operand[]): Expression {
  const expressions = operands.map(compileOperand);
  return (dot, frame, piped) => {
    let value: Value | undefined;
    for (const expression of expressions) {
      value = expression(dot, frame);
      if (isTrue(value) === decisive) return value;
    }
    if (piped !== undefined) return piped;
    if (value === undefined) throw new Error('at least one argument is needed');
    return value;
  };
}

function compileCall(name: string, operands: readonly Operand[]): Expression {
  if (name === 'and' || name === 'or') return compileLogic(name === 'or', operands);
  const args = compileArguments(operands);
  return (dot, frame, piped) => {
    frame.execution.rendering.step();
    const result = frame.execution.lookUp(name)(args(dot, frame, piped));
    return typeof result === 'string' ? bounded(result) : result;
  };
}

function compileTerm(term: Term): Expression {
  switch (term.kind) {
    case 'constant':
      return () => term.value;
    case 'dot':
      return (dot) => dot;
    case 'variable':
      return (_, frame) => frame.variables[term.slot] ?? null;
    case 'function':
      return compileCall(term.name, []);
    case 'group':
      return compilePipeline(term.pipeline);
  }
}

function compileInvocation({ head: { term, fields }, args: operands }: Command): Expression {
  const last = fields.at(-1);
  if (last === undefined && term.kind === 'function') return compileCall(term.name, operands);
  const start = compileTerm(term);
  if (last === undefined) {
    return (dot, frame, piped) => {
      if (operands.length === 0 && piped === undefined) return start(dot, frame);
      throw new Error('only a function can take arguments');
    };
  }
  const leading = fields.slice(0, -1);
  const args = compileArguments(operands);
  return (dot, frame, piped) => {
    let receiver = start(dot, frame);
    for (const name of leading) receiver = select(receiver, name);
    return select(receiver, last, args(dot, frame, piped));
  };
}

function compileCommand(command: Command): Expression {
  const invoke = compileInvocation(command);
  const { term, fields, at } = command.head;
  const subject = [term.kind === 'function' ? term.name : '', ...fields].join('.');
  return (dot, frame, piped) => {
    try {
      return invoke(dot, frame, piped);
    } catch (error) {
      throw placed(error, frame.source, at, subject);
    }
  };
}

function compileOperand(head: Operand): Expression {
  const cannotFail = head.fields.length === 0 && head.term.kind !== 'function';
  return cannotFail ? compileTerm(head.term) : compileCommand({ head, args: [] });
}

export function compilePipeline({ commands, slots }: Pipeline): Expression {
  const stages = commands.map(compileCommand);
  return (dot, frame) => {
    let value: Value | undefined;
    for (const stage of stages) value = stage(dot, frame, value);
    for (const slot of slots) frame.variables[slot] = value ?? null;
    return value ?? null;
  };
}
