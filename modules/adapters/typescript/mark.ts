import { parse, type AnyNode, type Property } from 'acorn';

function* nodesBelow(node: object): Generator<AnyNode> {
  for (const child of Object.values(node).flat()) {
    if (typeof child?.type !== 'string') continue;
    yield child;
    yield* nodesBelow(child);
  }
}

const lineOf = (node: AnyNode) => node.loc?.start.line ?? 1;

const keyOf = ({ key, computed }: Property) =>
  key.type === 'Literal' ? String(key.value) : !computed && key.type === 'Identifier' && key.name;

/** The line of each member of a literal whose key is known before it runs. */
function memberLines(node: AnyNode): [string, number][] | undefined {
  if (node.type === 'ObjectExpression') {
    return node.properties.flatMap((each) => {
      const key = each.type === 'Property' && keyOf(each);
      return key === false ? [] : [[key, lineOf(each)]];
    });
  }
  if (node.type !== 'ArrayExpression') return undefined;
  const spread = node.elements.findIndex((each) => each?.type === 'SpreadElement');
  const fixed = spread < 0 ? node.elements : node.elements.slice(0, spread);
  return fixed.map((each, index) => [String(index), lineOf(each ?? node)]);
}

/**
 * Passes each object and list that a module writes out through `$tsddyMark(value, url, line, members)`.
 * No line moves. Throws if the code does not parse.
 */
export function markLiterals(code: string, url: string): string {
  const program = parse(code, { ecmaVersion: 'latest', sourceType: 'module', locations: true });
  const inserts: [offset: number, text: string][] = [];
  for (const node of nodesBelow(program)) {
    const members = memberLines(node);
    if (!members) continue;
    const place = JSON.stringify([url, lineOf(node), members]).slice(1, -1);
    inserts.push([node.start, '($tsddyMark('], [node.end, `,${place}))`]);
  }
  inserts.sort(([a], [b]) => a - b);
  const parts = inserts.map(
    ([offset, text], index) => code.slice(inserts[index - 1]?.[0], offset) + text,
  );
  return parts.join('') + code.slice(inserts.at(-1)?.[0]);
}
