// Which directives are built, where they may stand, and how many arguments they take.
import type { Conversion } from '../conversion.ts';
import { refuse, type Directive } from './directive.ts';
import { reviewUnbuilt } from './unbuilt.ts';

const ANY = Infinity;
const SETTING = 'http server location';
const BRANCH = `${SETTING} if`;
const SCRIPT = 'server location if server-if';

const TABLE: [names: string, contexts: string, fewest: number, most: number][] = [
  ['http', 'main', 0, 0],
  ['upstream', 'http', 1, 1],
  ['map', 'http', 2, 2],
  ['listen server_name', 'server', 1, ANY],
  ['location', 'server location', 1, 2],
  ['if', 'server location', 1, ANY],
  ['try_files', 'server location', 2, ANY],
  ['alias fastcgi_split_path_info', 'location', 1, 1],
  ['internal', 'location', 0, 0],
  ['limit_except', 'location', 1, ANY],
  ['proxy_pass fastcgi_pass', 'location if', 1, 1],
  ['return', SCRIPT, 1, 2],
  ['rewrite', SCRIPT, 2, 3],
  ['set', SCRIPT, 2, 2],
  ['break', SCRIPT, 0, 0],
  ['allow deny', `${SETTING} limit_except`, 1, 1],
  ['root gzip charset', BRANCH, 1, 1],
  ['expires', BRANCH, 1, 2],
  ['add_header', BRANCH, 2, 3],
  ['error_page', BRANCH, 2, ANY],
  ['types', SETTING, 0, 0],
  ['index gzip_types charset_types', SETTING, 1, ANY],
  ['proxy_set_header', SETTING, 2, 2],
  ['proxy_redirect', SETTING, 1, 2],
  ['fastcgi_param', SETTING, 2, 3],
  [
    `absolute_redirect autoindex client_max_body_size default_type fastcgi_connect_timeout
    fastcgi_hide_header fastcgi_index fastcgi_intercept_errors fastcgi_read_timeout
    fastcgi_send_timeout gzip_comp_level gzip_min_length gzip_static port_in_redirect
    proxy_buffering proxy_connect_timeout proxy_hide_header proxy_intercept_errors
    proxy_read_timeout proxy_send_timeout proxy_ssl_certificate proxy_ssl_certificate_key
    proxy_ssl_name proxy_ssl_trusted_certificate proxy_ssl_verify recursive_error_pages
    server_name_in_redirect`,
    SETTING,
    1,
    1,
  ],
  ['ssl_certificate ssl_certificate_key', 'http server', 1, 1],
  ['ssl_protocols', 'http server', 1, ANY],
  ['least_conn ip_hash', 'upstream', 0, 0],
  ['hash', 'upstream', 1, 2],
  ['random', 'upstream', 0, 2],
];

const BUILT = new Map(
  TABLE.flatMap(([names, contexts, fewest, most]) =>
    names.split(/\s+/).map((name) => [name, { contexts: contexts.split(' '), fewest, most }]),
  ),
);

/** The lines in the blocks of these are data. */
const TABLES = ['map', 'types'];
const BLOCKS = ['http', 'server', 'location', 'if', 'upstream', 'limit_except', ...TABLES];

function ruleFor(name: string, context: string) {
  if (name !== 'server') return BUILT.get(name);
  return context === 'upstream'
    ? { contexts: [context], fewest: 1, most: ANY }
    : { contexts: ['http'], fewest: 0, most: 0 };
}

/** Checks the form of every directive in a block, and warns of those that will be left out. */
export function review(parent: Directive, conversion: Conversion, context = parent.name): void {
  for (const directive of parent.block ?? []) {
    const { name, args, block } = directive;
    const rule = ruleFor(name, context);
    if (!rule) {
      reviewUnbuilt(directive, conversion);
      continue;
    }
    if (!rule.contexts.includes(context)) {
      throw refuse(directive, `"${name}" is not allowed in ${context.replace(/.*-/, '')}`);
    }
    if (args.length < rule.fewest || args.length > rule.most) {
      const amount = args.length < rule.fewest ? 'few' : 'many';
      throw refuse(directive, `"${name}" has too ${amount} arguments`, 'check for a missing ";"');
    }
    if (Boolean(block) !== (BLOCKS.includes(name) && context !== 'upstream')) {
      throw refuse(directive, block ? `"${name}" takes no block` : `"${name}" needs a block`);
    }
    if (TABLES.includes(name)) continue;
    review(directive, conversion, name === 'if' && context === 'server' ? 'server-if' : name);
  }
}
