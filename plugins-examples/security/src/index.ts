// `authenticate` (portal.ts) signs users in, by logins.ts or oidc.ts, and gives them a token.
// `authorize` (policy.ts) checks it. The app (app.ts) builds both, and sessions.ts ends tokens.
import { defineModule, definePlugin, field, type Context } from 'tsddy/sdk';
import app from './app.ts';
import { parseName } from './caddyfile.ts';
import command from './command.ts';

const route_matcher = field.string('What caddy-security notes of the route. The route decides.');

function named<T>(all: ReadonlyMap<string, T>, name: string, what: string, ctx: Context): T {
  const found = all.get(ctx.placeholders(name)());
  if (!found) throw ctx.error(`the global option security has no ${what} "${name}"`);
  return found;
}

const authenticator = defineModule({
  id: 'http.handlers.authenticator',
  description: 'Serves a login portal of the app `security`.',
  schema: field.object(
    { portal_name: field.string('The portal.'), route_matcher },
    { required: ['portal_name'] },
  ),
  caddyfile: {
    directive: 'authenticate',
    order: { before: 'respond' },
    parse: (line) => ({ portal_name: parseName(line) }),
  },
  async provision({ portal_name }, ctx) {
    const { portals } = await ctx.app('security');
    return { ...named(portals, portal_name, 'authentication portal', ctx) };
  },
});

const authorizer = defineModule({
  id: 'http.authentication.providers.authorizer',
  description: 'Lets in the users that a policy of the app `security` allows.',
  schema: field.object(
    { gatekeeper_name: field.string('The policy.'), route_matcher },
    { required: ['gatekeeper_name'] },
  ),
  caddyfile: {
    directive: 'authorize',
    order: { before: 'basic_auth' },
    routes(line) {
      const match = line.matcher();
      const providers = { authorizer: { gatekeeper_name: parseName(line) } };
      return [{ ...(match && { match }), handle: [{ handler: 'authentication', providers }] }];
    },
  },
  async provision({ gatekeeper_name }, ctx) {
    const { policies } = await ctx.app('security');
    return { ...named(policies, gatekeeper_name, 'authorization policy', ctx) };
  },
});

export default definePlugin({ modules: [app, authenticator, authorizer, command] });
