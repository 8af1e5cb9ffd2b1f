import { defineModule, field, type FileInfo, type HttpRequest } from '../../../../sdk/index.ts';
import { siteFinder, underRoot } from '../../files/site.ts';
import { run, type Steps } from '../../files/steps.ts';
import { candidateSource, type Candidate } from './candidates.ts';
import { schema as fileServerSchema } from './schema.ts';
import { policySchema, tryFilesRoutes } from './try-files.ts';

const schema = field.object({
  fs: fileServerSchema.properties.fs,
  root: fileServerSchema.properties.root,
  try_files: field.strings(
    'Paths or patterns; a last slash asks for a folder, `=404` fails. The request path by default.',
  ),
  try_policy: policySchema,
  split_path: field.strings('Endings, such as `.php`, after which a path is cut. None by default.'),
});

/** For the policies that compare all files: the highest score wins. */
const SCORES: Readonly<Record<string, (info: FileInfo) => number>> = {
  smallest_size: ({ size }) => -size,
  largest_size: ({ size }) => size,
  most_recently_modified: ({ modified }) => modified,
};

function setPlaceholders(request: HttpRequest, root: string, chosen: Candidate): void {
  const { path, wantsFolder, remainder } = chosen;
  const ended = (text: string) => (wantsFolder && !text.endsWith('/') ? `${text}/` : text);
  request.setPlaceholder('http.matchers.file.relative', ended(path));
  request.setPlaceholder('http.matchers.file.absolute', ended(underRoot(root, path)));
  request.setPlaceholder('http.matchers.file.type', wantsFolder ? 'directory' : 'file');
  request.setPlaceholder('http.matchers.file.remainder', remainder);
}

export default defineModule({
  id: 'http.matchers.file',
  stateless: true,
  description: 'Matches if one of some files exists, and says which in `{file_match.*}`.',
  schema,
  caddyfile: [
    {
      parse(line, previous = {}) {
        if (line.remaining > 0) (previous.try_files ??= []).push(...line.args());
        return line.options(schema, {}, previous);
      },
    },
    { directive: 'try_files', routes: tryFilesRoutes },
  ],

  async provision(config, ctx) {
    const { try_files = ['{http.request.uri.path}'], try_policy = '', split_path = [] } = config;
    const siteOf = await siteFinder(ctx, config);
    const score = SCORES[try_policy];
    // `php_fastcgi` splits and has this policy, yet in Caddy it passes over a missing index.php.
    const assumesLast = try_policy === 'first_exist_fallback' && split_path.length === 0;
    const sources = try_files.map((item, index) =>
      candidateSource(ctx, item, split_path, assumesLast && index === try_files.length - 1),
    );
    const scoreOf = ({ info }: Candidate) => (info && score ? score(info) : 0);

    function* match(request: HttpRequest): Steps<boolean> {
      const site = siteOf(request);
      let best: Candidate | undefined;
      for (const [index, source] of sources.entries()) {
        if (best && (!score || try_files[index]?.startsWith('='))) break;
        for (const candidate of yield* source(request, site)) {
          if (!best || scoreOf(candidate) > scoreOf(best)) best = candidate;
        }
      }
      if (best) setPlaceholders(request, site.root, best);
      return best !== undefined;
    }

    return { match: (request) => run(match(request)) };
  },
});
