import type { Context, HttpRequest } from '../../../../sdk/index.ts';
import { cleanRawPath, resolveDots } from '../../request/url.ts';
import { compileReplacement } from '../replacement.ts';
import { compileQueryChanges } from './query.ts';
import type { RewriteConfig } from './schema.ts';
import { strip } from './strip.ts';
import { setRemainder } from './unrooted.ts';
import { compileUri } from './uri.ts';

/** Changes a request in place. */
export type Rewrite = (request: HttpRequest) => void;

function replaceSome(text: string, find: string, replacement: string, limit: number): string {
  let count = 0;
  return text.replaceAll(find, () => (limit <= 0 || count++ < limit ? replacement : find));
}

export async function compileRewrite(ctx: Context, config: RewriteConfig): Promise<Rewrite> {
  const compile = (text = '') => ctx.placeholders(text, { unknown: 'empty' });
  const steps: Rewrite[] = [];
  if (config.method) {
    const methodOf = compile(config.method);
    steps.push((request) => (request.method = methodOf(request).toUpperCase() || 'GET'));
  }
  if (config.uri) steps.push(compileUri(ctx, config.uri));
  if (config.strip_path_prefix) {
    const prefixOf = compile(config.strip_path_prefix);
    steps.push((request) => {
      const prefix = prefixOf(request);
      const rooted = prefix[0] === '/' ? prefix : `/${prefix}`;
      setRemainder(request, strip(request.rawPath, rooted, 'prefix'), rooted);
    });
  }
  if (config.strip_path_suffix) {
    const suffixOf = compile(config.strip_path_suffix);
    steps.push(
      (request) => (request.rawPath = strip(request.rawPath, suffixOf(request), 'suffix')),
    );
  }
  for (const { find, replace, limit = 0 } of config.uri_substring ?? []) {
    if (!find) continue;
    const [fromOf, toOf] = [compile(find), compile(replace)];
    steps.push((request) => {
      const [from, to] = [fromOf(request), toOf(request)];
      if (from === '') return;
      const path = cleanRawPath(request.rawPath, find.includes('//'));
      request.rawPath = replaceSome(path, from, to, limit);
      request.rawQuery = replaceSome(request.rawQuery, from, to, limit);
    });
  }
  for (const { find, replace } of config.path_regexp ?? []) {
    const change = await compileReplacement(ctx, { search_regexp: find, replace });
    steps.push((request) => (request.rawPath = change(resolveDots(request.rawPath), request)));
  }
  if (config.query) steps.push(await compileQueryChanges(ctx, config.query));
  return (request) => {
    for (const step of steps) step(request);
  };
}
