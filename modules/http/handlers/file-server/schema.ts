import { field, type ConfigOf, type Context } from '../../../../sdk/index.ts';

export const DEFAULT_FILE_LIMIT = 10_000;
export const SORT_KEYS = ['name', 'namedirfirst', 'size', 'time'];
export const SORT_ORDERS = ['asc', 'desc'];

export const browseSchema = field.object(
  {
    template_file: field.string('A Go template for the listing. The built-in page by default.'),
    reveal_symlinks: field.boolean('Shows where symbolic links point. Off by default.'),
    sort: {
      ...field.list(
        field.choice([...SORT_KEYS, ...SORT_ORDERS], 'A key or a direction.'),
        'The key to sort by, and then the direction. `namedirfirst` and `asc` by default.',
      ),
      maxItems: 2,
    },
    file_limit: field.integer('The most entries to list; all if negative. 10000 by default.'),
  },
  'Lists folders that have no index file. Off by default.',
);

export const schema = field.object({
  fs: field.string('The name of the file system. By default the variable `fs`, or else the disk.'),
  root: field.string('The site root. By default the variable `root`, or else the working folder.'),
  hide: field.strings('Names, paths or patterns of files to treat as absent. None by default.'),
  index_names: field.strings('What to serve for a folder. `index.html`, `index.txt` by default.'),
  browse: browseSchema,
  canonical_uris: field.boolean('Redirects to add or remove a last slash. On by default.'),
  status_code: {
    type: ['integer', 'string'],
    description: "The status, or a placeholder. 200 by default; in error routes, the error's.",
  },
  pass_thru: field.boolean('Goes on to the next handler if there is no file. Off by default.'),
  precompressed: field.moduleMap('http.precompressed', 'Sidecars to look for. None by default.'),
  precompressed_order: field.strings(
    "Which sidecars are preferred. The client's order by default.",
  ),
  etag_file_extensions: field.strings(
    "Suffixes of files that hold a file's ETag. None by default.",
  ),
});

export type FileServerConfig = ConfigOf<typeof schema>;
export type BrowseConfig = ConfigOf<typeof browseSchema>;

export function checkBrowse({ sort = [] }: BrowseConfig, ctx: Context): void {
  for (const [index, word] of sort.entries()) {
    const allowed = index === 0 ? SORT_KEYS : SORT_ORDERS;
    if (allowed.includes(word)) continue;
    throw ctx.error(
      `expected one of ${allowed.join(', ')}, but got "${word}"`,
      'browse',
      'sort',
      index,
    );
  }
}
