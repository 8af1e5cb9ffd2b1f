// Compiles text and control actions to closures.
import { bounded } from '../limits.ts';
import { printAction } from '../values/print.ts';
import { isTrue, sortedEntries, typeName, unwrap, type Value } from '../values/value.ts';
import { compilePipeline } from './expressions.ts';
import { placed, type Definition, type Execution, type Statement } from './frame.ts';
import type { Branch, Node } from './tree.ts';

function* turnsOf(value: Value, variables: number): Generator<readonly [key: Value, item: Value]> {
  if (Array.isArray(value))
    for (const [index, item] of value.entries()) yield [BigInt(index), item];
  else if (value instanceof Map) yield* sortedEntries(value);
  else if (typeof value === 'bigint' && variables < 2)
    for (let i = 0n; i < value; i++) yield [i, i];
  else if (value !== null) throw new Error(`cannot range over ${typeName(value)}`);
}

function compileBranch(branch: Branch): Statement {
  const subject = compilePipeline(branch.pipeline);
  const body = compileNodes(branch.body);
  const otherwise = compileNodes(branch.otherwise);
  if (branch.kind !== 'range') {
    return (dot, frame) => {
      const value = subject(dot, frame);
      return isTrue(value)
        ? body(branch.kind === 'with' ? value : dot, frame)
        : otherwise(dot, frame);
    };
  }
  const { slots } = branch.pipeline;
  const [itemSlot, keySlot] = slots.toReversed();
  return (dot, frame) => {
    let isEmpty = true;
    for (const [key, item] of turnsOf(unwrap(subject(dot, frame)), slots.length)) {
      isEmpty = false;
      frame.execution.rendering.step();
      if (keySlot !== undefined) frame.variables[keySlot] = key;
      if (itemSlot !== undefined) frame.variables[itemSlot] = item;
      if (body(item, frame) === 'break') break;
    }
    return isEmpty ? otherwise(dot, frame) : undefined;
  };
}

export function callDefinition(
  execution: Execution,
  { body, source }: Definition,
  dot: Value,
): void {
  execution.rendering.nested(() => body(dot, { execution, source, variables: [dot] }));
}

function compileNode(node: Node): Statement {
  switch (node.kind) {
    case 'text':
      return (_, { execution }) => void (execution.output = bounded(execution.output + node.text));
    case 'break':
    case 'continue':
      return () => node.kind;
    case 'action': {
      const value = compilePipeline(node.pipeline);
      if (node.pipeline.slots.length > 0) return (dot, frame) => void value(dot, frame);
      return (dot, frame) => {
        const text = printAction(value(dot, frame));
        frame.execution.output = bounded(frame.execution.output + text);
      };
    }
    case 'template': {
      const argument = node.pipeline && compilePipeline(node.pipeline);
      return (dot, frame) => {
        const definition = frame.execution.definitions.get(node.name);
        if (!definition) throw new Error(`the template "${node.name}" is not defined`);
        callDefinition(frame.execution, definition, argument ? argument(dot, frame) : null);
      };
    }
    default:
      return compileBranch(node);
  }
}

export function compileNodes(nodes: readonly Node[]): Statement {
  const statements = nodes.map((node) => ({
    run: compileNode(node),
    at: 'at' in node ? node.at : undefined,
  }));
  return (dot, frame) => {
    for (const { run, at } of statements) {
      try {
        const jump = run(dot, frame);
        if (jump) return jump;
      } catch (error) {
        throw at === undefined ? error : placed(error, frame.source, at);
      }
    }
    return undefined;
  };
}
