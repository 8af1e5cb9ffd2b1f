import { field, type CaddyfileLine, type RouteConfig } from '../../../../sdk/index.ts';

export const policySchema = field.choice(
  [
    'first_exist',
    'first_exist_fallback',
    'smallest_size',
    'largest_size',
    'most_recently_modified',
  ],
  'How to choose among the files. `first_exist` by default.',
);

/** The routes of `try_files`. A file with a query needs a rewrite, and so a route, of its own. */
export function tryFilesRoutes(line: CaddyfileLine): RouteConfig[] {
  const runs: { files: string[]; query: string }[] = [];
  for (const item of line.args(1)) {
    const [file = '', query = ''] = item.split(/(\?.*)/s);
    const last = runs.at(-1);
    if (last && !last.query && !query) last.files.push(file);
    else runs.push({ files: [file], query });
  }
  const { policy } = line.options(field.object({ policy: policySchema }));
  return runs.map(({ files, query }) => ({
    ...(runs.length > 1 && { group: 'try_files' }),
    match: [{ file: { try_files: files, ...(policy && { try_policy: policy }) } }],
    handle: [{ handler: 'rewrite', uri: `{http.matchers.file.relative}${query}` }],
  }));
}
