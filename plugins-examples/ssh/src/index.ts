// config/ turns a server's config into a policy. A listener, which outlives reloads, holds the policy
// of the moment and its connections. ssh2 does the key exchange and the encryption; the channels of a
// client that has logged in go to session.ts and forwarding.ts.
import { defineModule, definePlugin } from 'tsddy/sdk';
import { readApp } from './config/caddyfile.ts';
import { schema } from './config/schema.ts';

const ssh = defineModule({
  id: 'ssh',
  description: 'An SSH server with login by public key, commands, SFTP and port forwarding.',
  schema,
  caddyfile: { option: 'ssh', parse: readApp },
  deferrable: false,
  provision: async (config, ctx) => (await import('./app.ts')).provisionApp(config, ctx),
});

export default definePlugin({ modules: [ssh] });
