import { field, messageOf, type Context } from '../../../../../sdk/index.ts';
import { NameResolver } from '../../../../../sdk/net/index.ts';

export const resolverField = field.object(
  { addresses: field.strings("DNS servers, as host or host:port. The system's by default.") },
  'Where names are looked up.',
);

/** The resolver for the `addresses` of a `resolverField`. */
export function loadResolver(ctx: Context, servers: readonly string[] = [], timeout?: number) {
  const place = ['resolver', 'addresses'];
  if (servers.some((text) => /^tcp[46]?\//i.test(text))) {
    ctx.warn('DNS servers are asked over UDP, and over TCP only for long answers', ...place);
  }
  try {
    return servers.length > 0 || timeout
      ? new NameResolver({ servers, timeout })
      : NameResolver.system;
  } catch (error) {
    throw ctx.error(messageOf(error), ...place);
  }
}
