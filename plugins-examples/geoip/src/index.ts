import path from 'node:path';
import { defineModule, definePlugin, messageOf } from 'tsddy/sdk';
import { Database } from './database.ts';
import { parse, rulesOf, schema, warnOfMissingData } from './rules.ts';

const geolocation = defineModule({
  id: 'http.matchers.maxmind_geolocation',
  description: "Matches the client's country, region or network, by a MaxMind database.",
  schema,
  caddyfile: { parse },

  async provision(config, ctx) {
    const rules = rulesOf(config, ctx);
    const file = path.resolve(ctx.placeholders(config.db_path)());
    const database = ctx.pool(
      `database ${file}`,
      () => new Database(file, ctx.log),
      (each) => each.close(),
    );
    if (ctx.thread.isMain) {
      await database.open().catch((error: unknown) => {
        throw ctx.error(`cannot use the database ${file}: ${messageOf(error)}`, 'db_path');
      });
      warnOfMissingData(rules, database.type, ctx);
    }
    ctx.singleton('watcher', () => ({ start: () => database.watch() }));
    await database.memory.follow(ctx, 'database');

    return {
      match({ clientIp }) {
        const place = database.find(clientIp);
        return place !== undefined && rules.every((rule) => rule.passes(place));
      },
    };
  },
});

export default definePlugin({ modules: [geolocation] });
