import { defineModule, field, type ConfigPath } from '../../sdk/index.ts';
import { Place, toConfig, TOO_DEEP } from './document.ts';
import { SourceText } from './source-text.ts';

type Yaml = typeof import('yaml');

const OPTIONS = {
  merge: false,
  schema: 'core',
  resolveKnownTags: false,
  prettyErrors: false,
  uniqueKeys: false,
};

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

/**
 * The value of a text, and if `root` is given the places of its members. The library's own check of
 * keys and its search for anchors would both take time by the square of the text's length.
 */
function read(yaml: Yaml, source: SourceText, root?: Place): unknown {
  const document = yaml.parseDocument(source.text, OPTIONS);
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) {
    const tooDeep = problem.code === 'RESOURCE_EXHAUSTION';
    const message = tooDeep ? TOO_DEEP : `not valid YAML: ${problem.message}`;
    throw source.syntaxError(message, source.lineAt(problem.pos[0]));
  }
  const anchors = new Map<string, { value: unknown; place: Place | undefined }>();
  const offsetOf = (node: unknown) => (yaml.isNode(node) ? (node.range?.[0] ?? 0) : 0);
  const refuse = (message: string, node: unknown) =>
    source.syntaxError(message, source.lineAt(offsetOf(node)));

  function valueOf(node: unknown, place: Place | undefined): unknown {
    if (!yaml.isNode(node)) return null;
    if (yaml.isAlias(node)) {
      const anchor = anchors.get(node.source);
      if (!anchor) throw refuse(`there is no anchor &${node.source} above`, node);
      if (place) place.members = anchor.place?.members;
      return anchor.value;
    }
    const message = misreading(yaml, node);
    if (message) throw refuse(message, node);
    const list: unknown[] = [];
    const map: Record<string, unknown> = Object.create(null);
    const value = yaml.isScalar(node) ? node.value : yaml.isSeq(node) ? list : map;
    if (node.anchor) anchors.set(node.anchor, { value, place });
    for (const item of yaml.isSeq(node) ? node.items : []) {
      list.push(valueOf(item, place?.member(list.length, offsetOf(item))));
    }
    for (const pair of yaml.isMap(node) ? node.items : []) {
      const written = valueOf(pair.key, undefined) ?? '';
      if (typeof written === 'object') throw refuse('a key must be text', pair.key);
      const key = String(written);
      if (key in map) throw refuse('not valid YAML: Map keys must be unique', pair.key);
      map[key] = valueOf(pair.value, place?.member(key, offsetOf(pair.key)));
    }
    return value;
  }
  return valueOf(document.contents, root) ?? undefined;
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
      let parsed: unknown;
      try {
        parsed = read(yaml, source);
      } catch (error) {
        throw error instanceof RangeError ? source.error(TOO_DEEP, 1) : error;
      }
      // Reading it again when a line is asked for costs less than keeping the library's tree.
      const findPlaces = () => {
        const root = new Place(0);
        read(yaml, source, root);
        return root;
      };
      return toConfig(parsed, source, findPlaces, reshape);
    },
  }),
});
