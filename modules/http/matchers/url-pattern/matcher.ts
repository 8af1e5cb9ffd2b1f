import { URLPattern } from 'node:url';
import {
  defineModule,
  field,
  loadPatternCompiler,
  type HttpRequest,
} from '../../../../sdk/index.ts';
import { escapePath } from '../../request/url.ts';
import { normalPath } from '../path/normal-form.ts';
import { compileComponent } from './component.ts';

const COMPONENTS = [
  'protocol',
  'username',
  'password',
  'hostname',
  'port',
  'pathname',
  'search',
  'hash',
] as const;
const SEPARATORS: Readonly<Record<string, string>> = { hostname: '.', pathname: '/' };

const options = {
  base_url: field.string('What a relative pattern starts from. Any origin by default.'),
  ignore_case: field.boolean('Matches whatever the case.'),
};

/** In parts, so that no Host header can move the path or keep it from being looked at. */
function partsOf(request: HttpRequest, keepEmptySegments: boolean) {
  const origin = URL.parse(`${request.scheme}://${request.host}`);
  return {
    protocol: request.scheme,
    username: '',
    password: '',
    hostname: origin?.hostname ?? '',
    port: origin?.port ?? '',
    pathname: escapePath(normalPath(request, keepEmptySegments)),
    search: request.rawQuery,
    hash: '',
  };
}

export default defineModule({
  id: 'http.matchers.url_pattern',
  stateless: true,
  description: 'Matches a URL pattern, whose groups become `{http.url_pattern.<part>.<group>}`.',
  schema: field.object({
    pattern: field.string('A pattern of the URLPattern standard, such as `/books/:id`.'),
    ...options,
  }),
  caddyfile: {
    parse(line, previous) {
      if (previous) throw line.error('a set can have only one url_pattern');
      return { pattern: line.arg('pattern'), ...line.options(field.object(options)) };
    },
  },
  async provision({ pattern = '', base_url: base, ignore_case: ignoreCase = false }, ctx) {
    let compiled: URLPattern;
    try {
      compiled = base
        ? new URLPattern(pattern, base)
        : new URLPattern(pattern.includes('://') ? pattern : `*://*:*${pattern}`);
    } catch {
      throw ctx.error(`"${pattern}" is not a URL pattern${base ? ` below ${base}` : ''}`);
    }
    const keepsEmpty = compiled.pathname.includes('//');
    const compile = await loadPatternCompiler();
    const flags = ignoreCase ? '(?i)' : '';
    const components = COMPONENTS.map((part) => ({
      part,
      groupsOf: compileComponent(compiled[part], SEPARATORS[part] ?? '', (source) =>
        compile(flags + source),
      ),
    }));
    return {
      match(request) {
        const parts = partsOf(request, keepsEmpty);
        const found = components.map(
          ({ part, groupsOf }) => [part, groupsOf(parts[part])] as const,
        );
        if (found.some(([, groups]) => !groups)) return false;
        for (const [part, groups = []] of found) {
          for (const [name, value] of groups) {
            request.setPlaceholder(`http.url_pattern.${part}.${name}`, value);
          }
        }
        return true;
      },
    };
  },
});
