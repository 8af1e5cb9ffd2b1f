import {
  addUp,
  defineModule,
  field,
  type Context,
  type HttpRequest,
} from '../../../../sdk/index.ts';
import { isUnrooted } from '../../handlers/rewrite/unrooted.ts';
import { isFromClient, matchesWildcard } from '../wildcard.ts';
import { encodedGlob, glob } from './glob.ts';
import { normalPath, normalRawPath } from './normal-form.ts';

type Test = (request: HttpRequest) => boolean;

/** Tests a decoded path. A star at an end takes slashes too, if the pattern has no other. */
function decodedTest(pattern: string): (path: string) => boolean {
  const [, before, middle, after] = /^(\*?)((?:\\.|[^*\\])*)(\*?)$/s.exec(pattern) ?? [];
  if (middle === undefined || (!before && !after && /[?[]/.test(middle))) return glob(pattern);
  const literal = middle.replace(/\\(.)/gs, '$1');
  return (path) => matchesWildcard(path, literal, before !== '', after !== '');
}

function compile(written: string): Test {
  const pattern = written.toLowerCase();
  if (/^[\w.-]/.test(pattern)) {
    // Symfony's Caddyfile rewrites to `index.php`, and tells that from a request for `/index.php`.
    const rooted = compile(`/${pattern}`);
    return (request) => isUnrooted(request) && rooted(request);
  }
  const keepsEmpty = pattern.includes('//');
  if (pattern.replace(/\\./gs, '').includes('%')) {
    const matches = encodedGlob(pattern);
    return (request) => matches(normalRawPath(request, keepsEmpty).toLowerCase());
  }
  const matches = decodedTest(pattern);
  return (request) => matches(normalPath(request, keepsEmpty).toLowerCase());
}

const escape = (value: string, name: string) =>
  isFromClient(name) ? value.replace(/[*?[\\%]/g, '\\$&') : value;

function load(ctx: Context, written: string): Test {
  const template = ctx.placeholders(written, { unknown: 'empty', escape });
  if (template.names.length === 0) return compile(template());
  return (request) => compile(template(request))(request);
}

export default defineModule({
  id: 'http.matchers.path',
  stateless: true,
  description: 'Matches the decoded and cleaned path, whatever its case.',
  schema: field.strings(
    'Exact paths. `*` at either end stands for any text, and in the middle for part of a segment. Escapes such as `%2F`, and `%*`, compare with the path as it was sent.',
  ),
  caddyfile: { parse: (line, previous) => addUp(previous, line.args(1)) },
  provision(patterns, ctx) {
    const tests = patterns.map((pattern) => load(ctx, pattern));
    const [only] = tests;
    if (only && tests.length === 1) return { match: only };
    return { match: (request) => tests.some((test) => test(request)) };
  },
});
