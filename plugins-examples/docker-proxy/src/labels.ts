import {
  ConfigError,
  messageOf,
  type CaddyfileStatement,
  type CaddyfileToken,
  type SourcePosition,
  type TemplateText,
} from 'tsddy/sdk';
import { isImport, sorted, type Directive } from './caddyfile.ts';
import type { Workload } from './inventory.ts';

/** The server's own readers of the two languages that labels are written in. */
export interface Languages {
  parse(text: string, file: string): Promise<CaddyfileStatement[]>;
  render(text: TemplateText): Promise<string>;
}

/** The label of a directive, and those below it. Of a parent, only the children may be given. */
interface Branch {
  readonly source: SourcePosition;
  readonly children: Map<string, Branch>;
  value?: string;
}

const DEEPEST = 50;
const LONGEST_VALUE = 1 << 20;
const SEGMENT = /^(?:(\d+)_)?(.+?)(?:_\d+)?$/s;

function functionsOf(workload: Workload): TemplateText['functions'] {
  return {
    http: () => 'http',
    https: () => 'https',
    h2c: () => 'h2c',
    upstreams(...args) {
      // A port that comes from another label is text.
      const [port, ...morePorts] = args.filter((each) => /^\d+$/.test(String(each)));
      const [scheme, ...moreSchemes] = args.filter((each) => each !== port);
      const isScheme = scheme === undefined || /^[a-z][a-z\d+]*$/i.test(String(scheme));
      if (!isScheme || morePorts.length + moreSchemes.length > 0) {
        throw new Error('it takes a scheme and a port, as in {{upstreams https 8443}}');
      }
      const [before, after] = [scheme ? `${scheme}://` : '', port === undefined ? '' : `:${port}`];
      const addresses = workload.upstreams().map((address) => before + address + after);
      return addresses.sort().join(' ');
    },
  };
}

/** The labels with this prefix, arranged by their dots. A backslash makes a dot part of a name. */
function branchesOf({ name: file, labels }: Workload, prefix: string): Map<string, Branch> {
  const ours = new RegExp(`^(${RegExp.escape(prefix)}(?:_\\d+)?)(?:\\.(.*))?$`, 's');
  const roots = new Map<string, Branch>();
  for (const label of Object.keys(labels).sort()) {
    const [, root, rest] = ours.exec(label) ?? [];
    if (root === undefined) continue;
    const path = [root, ...(rest?.split(/(?<!\\)\./) ?? [])];
    let level = roots;
    for (const [depth, segment] of path.entries()) {
      // Errors name the label and never show its value, which may be secret.
      const source = { file, line: 1, text: path.slice(0, depth + 1).join('.') };
      if (depth >= DEEPEST) throw new ConfigError(`it has over ${DEEPEST} parts`, { source });
      const branch = level.getOrInsert(segment, { source, children: new Map() });
      if (depth === path.length - 1) branch.value = labels[label];
      level = branch.children;
    }
  }
  return roots;
}

/** The words of a text, on however many lines. Braces, which would open or close a block, are refused. */
async function wordsOf(text: string, { parse }: Languages): Promise<CaddyfileToken[]> {
  const refusal = 'a brace cannot stand alone in a label; nest with dots in its name, or quote it';
  const statements = await parse(text, '').catch((error: unknown) => {
    throw /(^|\s)[{}](\s|$)/.test(text) ? new Error(refusal) : error;
  });
  if (statements.some(({ block }) => block)) throw new Error(refusal);
  const words = statements.flatMap((statement) => statement.words);
  // A list in a Compose file keeps the quotes of `caddy.file_server=""`.
  return words.length === 1 && words[0]?.text === '' ? [] : words;
}

/**
 * The top-level blocks that the labels of a container or a service describe. With `isSketch`, a label
 * that cannot be read gives only its name, which shows what the container was meant to add.
 */
export async function blocksOfLabels(
  workload: Workload,
  prefix: string,
  languages: Languages,
  { isSketch = false } = {},
) {
  const { data } = workload;
  const functions = functionsOf(workload);

  async function argumentsOf(source: string): Promise<CaddyfileToken[]> {
    const text = source.includes('{{')
      ? await languages.render({ name: 'template', source, data, functions })
      : source;
    if (text.includes('<no value>')) throw new Error('its template names a field that is missing');
    if (text.length > LONGEST_VALUE) throw new Error('its value is larger than 1 MiB');
    return wordsOf(text, languages);
  }

  async function nameOf(text: string): Promise<CaddyfileToken[]> {
    const words = await wordsOf(text.replaceAll('\\.', '.'), languages);
    // Otherwise the value's first word would be taken for the directive.
    if (words.length === 0) throw new Error('a part of its name is empty, or a comment');
    return words;
  }

  async function directiveOf(branch: Branch, segment?: string): Promise<Directive> {
    const { source, children, value = '' } = branch;
    const [, order = Infinity, name = ''] = SEGMENT.exec(segment ?? '') ?? [];
    const isRoot = segment === undefined;
    let words: CaddyfileToken[];
    try {
      words = [...(isRoot ? [] : await nameOf(name)), ...(await argumentsOf(value))];
    } catch (error) {
      const hint = error instanceof ConfigError ? error.hint : undefined;
      if (!isSketch) throw new ConfigError(messageOf(error), { source, hint });
      words = [{ text: name, quote: '' }];
    }
    const block = await Array.fromAsync(children, ([key, child]) => directiveOf(child, key));
    // A heading without a block would take the next site for its content.
    const hasBlock = block.length > 0 || (isRoot && !isImport({ words, source }));
    return { words, source, order: Number(order), block: hasBlock ? block : undefined };
  }

  const roots = branchesOf(workload, prefix).values();
  return sorted(await Array.fromAsync(roots, (root) => directiveOf(root)));
}
