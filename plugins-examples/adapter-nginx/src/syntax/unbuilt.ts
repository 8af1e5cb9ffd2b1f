// Directives that are not built: a warning, unless access depends on them.
import { didYouMean } from 'tsddy/sdk';
import type { Conversion } from '../conversion.ts';
import { refuse, type Directive } from './directive.ts';

/** Without these, a request that nginx refuses would be served, or a script's source sent. */
const GUARDS = [
  /^auth_(?!basic_user_file$|delay$|request_set$)/,
  /^(uwsgi|scgi|grpc|memcached)_pass$/,
  /^(secure_link.*|valid_referers|disable_symlinks|satisfy)$/,
  /^(ssl|ssl_verify_client|ssl_reject_handshake|proxy_ssl_crl)$/,
  /^proxy_(pass_request_(headers|body)|method|set_body)$/,
  /_by_lua|^(js_access|js_content|perl|passenger_enabled|modsecurity|SecRulesEnabled)$/,
  /^(more_(set|clear)_input_headers|shib_request|testcookie)$/,
];

/** A slip of the keyboard must not turn one of these into a mere warning. */
const VITAL = 'auth_basic auth_request deny include internal limit_except location return'.split(
  ' ',
);

/** The argument with which a guard changes nothing. */
function neutralValue(name: string): string {
  if (name === 'satisfy') return 'all';
  return name.startsWith('proxy_pass_request') ? 'on' : 'off';
}

function refuseSlips(directive: Directive): void {
  const { name, args, source } = directive;
  const hint = name === 'env' ? undefined : didYouMean(name, VITAL);
  if (hint) throw refuse(directive, `unknown directive "${name}"`, hint);
  const swallowed = args.find((word) => VITAL.includes(word) && !source.text?.includes(word));
  if (swallowed) throw refuse(directive, `"${name}" lacks its ";" before "${swallowed}"`);
}

export function reviewUnbuilt(directive: Directive, conversion: Conversion): void {
  const { name, args } = directive;
  const isGuard =
    GUARDS.some((guard) => guard.test(name)) ||
    (name === 'set_real_ip_from' && conversion.decidesByAddress);
  if (!isGuard) {
    refuseSlips(directive);
    conversion.warn(directive, `"${name}" is not supported and has no effect`);
  } else if (args.join(' ') !== neutralValue(name)) {
    throw refuse(directive, `"${name}" is not supported, and leaving it out could open access`);
  }
}
