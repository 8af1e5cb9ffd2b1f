// The app owns the memory (store.ts). The handler looks a request up (visit.ts) and sends what it
// finds (entry.ts), or waits for another request's fetch (flights.ts), or fetches (fetch.ts).
import { defineModule, definePlugin, field } from 'tsddy/sdk';
import { adminRoutes } from './admin.ts';
import {
  appSchema,
  checkOptions,
  handlerSchema,
  parseApp,
  parseHandler,
  settingsOf,
  sizeOf,
  type AppConfig,
} from './config.ts';
import type { CacheStore } from './entry.ts';
import { cacheHandler } from './handler.ts';
import { Store } from './store.ts';

declare module 'tsddy/sdk' {
  interface Apps {
    cache: { readonly config: AppConfig; readonly store: CacheStore };
  }
}

const app = defineModule({
  id: 'cache',
  description: 'Holds the cached responses of all sites, and the options that they have in common.',
  schema: appSchema,
  caddyfile: { option: 'cache', parse: parseApp },

  async provision(config, ctx) {
    checkOptions(config, ctx);
    const size = sizeOf(config);
    const writers = await ctx.counters('writers', 1);
    // The system gives the pages only as they are written.
    const owner = ctx.singleton('memory', () => {
      const memory = ctx.pool(`memory ${size}`, () => new SharedArrayBuffer(size));
      return { memory: () => memory };
    });
    const store: CacheStore = new Store(await owner.memory(), writers);
    return { config, store };
  },
});

const handler = defineModule({
  id: 'http.handlers.cache',
  description: 'Keeps the responses of later handlers, and answers with them while they are fresh.',
  schema: handlerSchema,
  caddyfile: { directive: 'cache', order: { before: 'rewrite' }, parse: parseHandler },

  async provision(config, ctx) {
    const shared = await ctx.app('cache');
    return cacheHandler(settingsOf(config, shared.config, ctx), shared.store, ctx);
  },
});

const admin = defineModule({
  id: 'admin.api.souin',
  description: 'Lists and purges cached responses.',
  schema: field.object({}),

  async provision(_, ctx) {
    const shared = await ctx.optionalApp('cache');
    if (!shared) return { routes: {} };
    const { basepath, souin } = shared.config.api ?? {};
    const base = `/${basepath || 'souin-api'}/${souin?.basepath || 'souin'}`;
    return { routes: adminRoutes(base.replace(/\/+/g, '/').replace(/\/$/, ''), shared.store) };
  },
});

export default definePlugin({ modules: [app, handler, admin] });
