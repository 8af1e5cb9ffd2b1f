import { ActionReader } from './action-reader.ts';
import { scan } from './scanner.ts';
import { isEmpty, type Branch, type Node, type Tree } from './tree.ts';
import { Variables } from './variables.ts';

/** A chain of `else if` counts too. */
const MOST_NESTING = 300;

/** Where in a template the parser is. */
interface Place {
  readonly variables: Variables;
  readonly depth: number;
  readonly inRange: boolean;
}

/** Nodes, and the `end` or `else` after them, unless the source ended. */
interface Section {
  readonly nodes: Node[];
  readonly ending?: { readonly word: 'end' | 'else'; readonly action: ActionReader };
}

/** Throws a `SyntaxFault` for a source that is not a template. */
export function parse(source: string, open: string, close: string): Tree {
  const pieces = scan(source, open, close);
  const definitions = new Map<string, Node[]>();
  const functions = new Map<string, number>();

  function section(place: Place): Section {
    const nodes: Node[] = [];
    for (let piece; (piece = pieces.next().value) !== undefined;) {
      if (typeof piece === 'string') {
        nodes.push({ kind: 'text', text: piece });
        continue;
      }
      const action = new ActionReader(piece, functions);
      if (place.depth > MOST_NESTING) throw action.fault(`actions nest over ${MOST_NESTING} deep`);
      const word = action.accept('end', 'else');
      if (word) return { nodes, ending: { word, action } };
      if (action.accept('define')) define(action, place);
      else nodes.push(node(action, place));
    }
    return { nodes };
  }

  /** The nodes of a section that has to be closed by `end`. */
  function closed({ nodes, ending }: Section, opening: ActionReader): Node[] {
    if (!ending) throw opening.fault(`${open}end${close} is missing`);
    if (ending.word === 'else') throw ending.action.fault('unexpected else');
    ending.action.finish();
    return nodes;
  }

  function definition(name: string, action: ActionReader, depth: number): void {
    const place = { variables: new Variables(), depth: depth + 1, inRange: false };
    const nodes = closed(section(place), action);
    if (isEmpty(definitions.get(name) ?? [])) definitions.set(name, nodes);
    else if (!isEmpty(nodes)) throw action.fault(`the template "${name}" is defined twice`);
  }

  function define(action: ActionReader, { depth }: Place): void {
    if (depth > 0) throw action.fault('define cannot stand inside another action');
    const name = action.templateName();
    action.finish();
    definition(name, action, depth);
  }

  function branch(kind: Branch['kind'], action: ActionReader, outer: Place): Branch {
    const { variables } = outer;
    const place = { ...outer, depth: outer.depth + 1 };
    const { at } = action;
    return variables.scoped(() => {
      const pipeline = action.pipeline(variables, kind === 'range' ? 2 : 1);
      const first = variables.scoped(() =>
        section({ ...place, inRange: place.inRange || kind === 'range' }),
      );
      const common = { kind, pipeline, at, body: first.nodes };
      if (first.ending?.word !== 'else')
        return { ...common, body: closed(first, action), otherwise: [] };
      const rest = first.ending.action;
      if (kind !== 'range' && rest.accept(kind))
        return { ...common, otherwise: [branch(kind, rest, place)] };
      rest.finish();
      return { ...common, otherwise: closed(section(place), action) };
    });
  }

  function node(action: ActionReader, place: Place): Node {
    const { at } = action;
    const word = action.accept('if', 'with', 'range', 'break', 'continue', 'template', 'block');
    if (!word) return { kind: 'action', pipeline: action.pipeline(place.variables), at };
    if (word === 'break' || word === 'continue') {
      if (!place.inRange) throw action.fault(`${word} must stand inside range`);
      action.finish();
      return { kind: word };
    }
    if (word !== 'template' && word !== 'block') return branch(word, action, place);
    const name = action.templateName();
    if (word === 'template' && action.done) return { kind: 'template', name, at };
    const pipeline = action.pipeline(place.variables);
    if (word === 'block') definition(name, action, place.depth);
    return { kind: 'template', name, pipeline, at };
  }

  const { nodes, ending } = section({ variables: new Variables(), depth: 0, inRange: false });
  if (ending) throw ending.action.fault(`unexpected ${ending.word}`);
  return { main: nodes, definitions, functions };
}
