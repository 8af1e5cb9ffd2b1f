// client.ts reaches a server that answers, tokens.ts keeps a token that it accepts, and secrets.ts is
// KV version 2 on both. values.ts and lock.ts make a storage of that.
import { defineModule, definePlugin, leasedLocks } from 'tsddy/sdk';
import { VaultClient } from './client.ts';
import { clientSettings, layoutOf, parseVault, schema, timeOf } from './config.ts';
import { vaultLeases } from './lock.ts';
import { Secrets } from './secrets.ts';
import { keepRenewing, tokenSource } from './tokens.ts';
import { vaultValues } from './values.ts';

const POLL_INTERVAL = 500;

const vault = defineModule({
  id: 'storage.vault',
  description: 'Keeps certificates in Vault, for a cluster to share.',
  schema,
  caddyfile: { parse: parseVault },
  async provision(config, ctx) {
    const settings = await clientSettings(config, ctx);
    const key = JSON.stringify(settings);
    const client = ctx.pool(key, () => new VaultClient(settings));
    const tokens = ctx.singleton('tokens', () => ({ get: tokenSource(config, client, key, ctx) }));
    const token = (refused?: string) => tokens.get(refused);
    const secrets = new Secrets(client, token, layoutOf(config, ctx));
    const leases = {
      ...vaultLeases(secrets, timeOf(config, 'lock_timeout', ctx)),
      pollInterval:
        timeOf(config, 'lock_check_interval', ctx) ??
        timeOf(config, 'lock_polling_interval', ctx) ??
        POLL_INTERVAL,
      lastOutage: () => client.lastOutage,
    };
    return {
      ...vaultValues(secrets),
      lock: leasedLocks(leases, ctx.log),
      async start() {
        if (!ctx.thread.isMain) return;
        await secrets.check();
        void keepRenewing(token, client, ctx);
      },
    };
  },
});

export default definePlugin({ modules: [vault] });
