// The Caddyfile as a tree: how pieces of it are ordered, merged and written.
import type { CaddyfileStatement, CaddyfileToken } from 'tsddy/sdk';

/** A statement with its place among its neighbours. */
export interface Directive extends CaddyfileStatement {
  /** The number in front of a label's name, or the position in a file; without one it goes last. */
  readonly order: number;
  readonly block?: Directive[];
}

const PROXIES = new Set(['reverse_proxy', 'php_fastcgi']);

const textsOf = ({ words }: CaddyfileStatement) => words.map(({ text }) => text);
export const nameOf = ({ words }: CaddyfileStatement) => words[0]?.text ?? '';
export const isImport = (statement: CaddyfileStatement) => nameOf(statement) === 'import';

/** Among top-level blocks: 0 for global options, 1 for a snippet, 2 for the rest. */
export function sectionOf(block: CaddyfileStatement): number {
  if (block.words.length === 0) return 0;
  return block.words.length === 1 && /^\(.*\)$/.test(nameOf(block)) ? 1 : 2;
}

/** What top-level blocks that are merged have in common: their addresses, in any order. */
export function headingOf(block: CaddyfileStatement): string {
  const texts = textsOf(block);
  if (isImport(block)) return texts.join(' ');
  const addresses = texts.map((text) => text.replace(/,$/, '')).filter(Boolean);
  return addresses.sort().join(', ');
}

const numbered = (statements: readonly CaddyfileStatement[]): Directive[] =>
  statements.map((each, order) => ({ ...each, order, block: each.block && numbered(each.block) }));

/** The top-level blocks of a file, whose addresses may span lines and whose one site may lack braces. */
export function blocksOfFile(statements: readonly CaddyfileStatement[]): Directive[] {
  const blocks: CaddyfileStatement[] = [];
  let open: CaddyfileStatement | undefined;
  for (const [index, statement] of statements.entries()) {
    if (open && statement.words.length > 0 && !open.words.at(-1)?.text.endsWith(',')) {
      return numbered([...blocks, { ...open, block: statements.slice(index) }]);
    }
    const whole = { ...statement, words: [...(open?.words ?? []), ...statement.words] };
    open = whole.block || isImport(whole) ? undefined : whole;
    if (!open) blocks.push(whole);
  }
  return numbered(open ? [...blocks, { ...open, block: [] }] : blocks);
}

const compareValues = <T>(a: T, b: T) => (a < b ? -1 : Number(a > b));

function compareLists<T>(a: readonly T[], b: readonly T[], by: (a: T, b: T) => number): number {
  for (const [index, item] of a.entries()) {
    const other = b[index];
    const result = other === undefined ? 1 : by(item, other);
    if (result !== 0) return result;
  }
  return a.length - b.length;
}

const isMatcherDefinition = (directive: Directive) => nameOf(directive).startsWith('@');

const compare = (a: Directive, b: Directive): number =>
  compareValues(isMatcherDefinition(b), isMatcherDefinition(a)) ||
  compareValues(a.order, b.order) ||
  compareLists(textsOf(a), textsOf(b), compareValues) ||
  compareLists(a.block ?? [], b.block ?? [], compare);

/** At every depth: named matchers first, then by number, then by the alphabet. */
export const sorted = (directives: readonly Directive[]): Directive[] =>
  directives.map((each) => ({ ...each, block: each.block && sorted(each.block) })).sort(compare);

const matcherOf = ({ words }: Directive) =>
  /^(\*$|[/@])/.test(words[1]?.text ?? '') ? words[1]?.text : undefined;

const identityOf = (directive: Directive) =>
  JSON.stringify(
    PROXIES.has(nameOf(directive))
      ? [nameOf(directive), matcherOf(directive) ?? '*']
      : textsOf(directive),
  );

function joined(first: Directive, second: Directive): Directive {
  const upstreams = PROXIES.has(nameOf(first)) ? second.words.slice(matcherOf(second) ? 2 : 1) : [];
  const known = new Set(textsOf(first));
  return {
    ...first,
    words: [...first.words, ...upstreams.filter(({ text }) => !known.has(text))],
    block: (first.block ?? second.block) && mergedLines(first.block ?? [], second.block ?? []),
  };
}

/** Equal lines pair off in order, so that what each of two replicas keeps apart stays apart. */
function mergedLines(first: readonly Directive[], second: readonly Directive[]): Directive[] {
  const unpaired = Map.groupBy(second, identityOf);
  const paired = first.map((line) => {
    const partner = unpaired.get(identityOf(line))?.shift();
    return partner ? joined(line, partner) : line;
  });
  return [...paired, ...[...unpaired.values()].flat()];
}

/** One Caddyfile of top-level blocks, in which those with the same heading have become one. */
export function merged(blocks: readonly Directive[]): Directive[] {
  const groups = Map.groupBy(blocks, headingOf).values();
  const whole = sorted(Array.from(groups, (group) => group.reduce(joined)));
  return whole.sort((a, b) => sectionOf(a) - sectionOf(b));
}

function written({ text, quote }: CaddyfileToken, indent: string): string {
  if (quote === '' && /^(?!<<|[{}]$)[^\s"`#]\S*(?<!\\)$/.test(text)) return text;
  if (!/["\n]|\\$/.test(text)) return `"${text}"`;
  if (!text.includes('`')) return `\`${text}\``;
  let marker = 'TEXT';
  while (text.includes(marker)) marker += '_';
  return [`<<${marker}`, ...text.split('\n'), marker].join(`\n${indent}\t`);
}

/** For people to read. The adapter is given the tree, so no text can change what belongs where. */
export function textOf(statements: readonly CaddyfileStatement[], indent = ''): string {
  const lines = statements.map(({ words, block }) => {
    const rest = block ? [`{\n${textOf(block, `${indent}\t`)}${indent}}`] : [];
    return `${indent}${[...words.map((word) => written(word, indent)), ...rest].join(' ')}\n`;
  });
  return lines.join('');
}
