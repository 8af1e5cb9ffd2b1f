import type { Document } from 'yaml';
import { defineModule, field, type ConfigPath } from '../../sdk/index.ts';
import { toConfig, TOO_DEEP } from './document.ts';
import { SourceText } from './source-text.ts';

type Yaml = typeof import('yaml');

/** YAML takes these for the start of plain text, or for a part of it, and so would misread them. */
const LOOKS_LIKE_SYNTAX = /^[\u2018-\u201e]|^-?[\u00a0\u202f]|^[\w@-]+:[\u00a0\u202f]/;

/** What is wrong with a node that YAML allows but that cannot be what was meant. */
function misreading(yaml: Yaml, node: unknown): string | undefined {
  if (yaml.isScalar(node) && node.type === 'PLAIN' && LOOKS_LIKE_SYNTAX.test(String(node.value))) {
    return 'this text only looks like YAML syntax';
  }
  if (!yaml.isMap(node)) return undefined;
  if (node.items.some(({ key, value }) => yaml.isCollection(key) || (node.flow && !value))) {
    return 'braces start a map in YAML; put quotes around a {placeholder}';
  }
  const merged = node.get('<<', true);
  return yaml.isScalar(merged) ? '<< takes a map or a list of maps' : undefined;
}

function check(yaml: Yaml, document: Document, source: SourceText): void {
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) {
    const tooDeep = problem.code === 'RESOURCE_EXHAUSTION';
    const message = tooDeep ? TOO_DEEP : `not valid YAML: ${problem.message}`;
    throw source.syntaxError(message, source.lineAt(problem.pos[0]));
  }
  const anchors = new Set<string | undefined>();
  yaml.visit(document, {
    Node(_, node) {
      const isDangling = yaml.isAlias(node) && !anchors.has(node.source);
      const message = isDangling
        ? `there is no anchor &${node.source} above`
        : misreading(yaml, node);
      if (message) throw source.syntaxError(message, source.lineAt(node.range?.[0] ?? 0));
      anchors.add(node.anchor);
    },
  });
}

function offsetOf(yaml: Yaml, document: Document, path: ConfigPath): number | undefined {
  let node: unknown = document.contents;
  let offset: number | undefined;
  for (const step of path) {
    if (yaml.isAlias(node)) node = node.resolve(document);
    const pair = yaml.isMap(node)
      ? node.items.find(({ key }) => String(key) === String(step))
      : undefined;
    node = yaml.isSeq(node) ? node.items[Number(step)] : pair?.value;
    const start = pair?.key ?? node;
    if (!yaml.isNode(start)) break;
    offset = start.range?.[0];
  }
  return offset;
}

/** Applies `<<`, here rather than in the library so that the limits hold, and drops top-level `x-*`. */
function reshape({ '<<': inherited, ...own }: Record<string, unknown>, path: ConfigPath) {
  const parents = [inherited ?? []].flat().reverse();
  const entries = [...parents, own].flatMap((each) => Object.entries(each));
  return Object.fromEntries(entries.filter(([key]) => path.length > 0 || !key.startsWith('x-')));
}

export default defineModule({
  id: 'adapters.yaml',
  description: 'Reads YAML, with anchors and merge keys. Top-level keys named x-* are left out.',
  schema: field.object({}),
  provision: () => ({
    extensions: ['.yaml', '.yml'],
    async adapt(text, file) {
      const yaml = await import('yaml');
      const source = new SourceText(text, file);
      const options = {
        merge: false,
        schema: 'core',
        resolveKnownTags: false,
        prettyErrors: false,
      };
      let document: Document;
      let parsed: unknown;
      try {
        document = yaml.parseDocument(source.text, options);
        check(yaml, document, source);
        parsed = document.toJS({ maxAliasCount: -1 });
      } catch (error) {
        throw error instanceof RangeError ? source.error(TOO_DEEP, 1) : error;
      }
      const findLine = (path: ConfigPath) => {
        const offset = offsetOf(yaml, document, path);
        return offset === undefined ? undefined : source.lineAt(offset);
      };
      return toConfig(parsed, source, findLine, reshape);
    },
  }),
});
