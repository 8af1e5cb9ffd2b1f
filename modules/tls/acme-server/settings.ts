import { formatDuration, parseDuration, type Context } from '../../../sdk/index.ts';
import { checkResolvers } from '../issuance/acme/challenges/dns-publisher.ts';
import { CHALLENGE_TYPES } from '../issuance/acme/protocol/resources.ts';
import type { Settings } from './call.ts';
import { compilePolicy } from './policy.ts';
import type { AcmeServerConfig } from './schema.ts';

const DEFAULT_LIFETIME = 12 * 3_600_000;

/** Checks a config, and fills in its defaults. */
export async function settingsOf(config: AcmeServerConfig, ctx: Context): Promise<Settings> {
  const authority = (await ctx.app('pki')).authority(config.ca || 'local');
  const lifetime = parseDuration(config.lifetime, DEFAULT_LIFETIME);
  const longest = authority.intermediateLifetime ?? Infinity;
  if (lifetime < 0) throw ctx.error('a lifetime cannot be negative', 'lifetime');
  if (lifetime >= longest) {
    throw ctx.error(
      `the lifetime must be shorter than the intermediate's, which is ${formatDuration(longest)}`,
      'lifetime',
    );
  }
  const challenges = (config.challenges ?? []).map((written, i) => {
    const type = CHALLENGE_TYPES.find((each) => each === written.trim().toLowerCase());
    if (!type)
      throw ctx.error(`"${written}" is none of ${CHALLENGE_TYPES.join(', ')}`, 'challenges', i);
    return type;
  });
  if (!config.policy?.allow && !config.policy?.deny) {
    ctx.warn(
      'acme_server has no allow or deny rule, so it certifies any name that a client can prove',
    );
  }
  checkResolvers(config.resolvers, ctx);
  const resolvers = config.resolvers ?? (await ctx.optionalApp('tls'))?.resolvers ?? [];
  const ports = {
    http: config.http_challenge_port || 80,
    https: config.tls_alpn_challenge_port || 443,
  };
  return {
    authority,
    lifetime,
    signWithRoot: config.sign_with_root ?? false,
    challenges: challenges.length > 0 ? [...new Set(challenges)] : CHALLENGE_TYPES,
    checkName: compilePolicy(config.policy),
    vantage: { resolvers, ports },
    log: ctx.log,
  };
}
