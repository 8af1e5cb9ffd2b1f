// The app gets CrowdSec's decisions, by streaming.ts or by live.ts. The modules here act on them.
import { defineModule, definePlugin, field, type Endpoints, type HttpResponse } from 'tsddy/sdk';
import app from './app.ts';

const schema = field.object({});
const parse = () => ({});

function refuse(response: HttpResponse, status: number): void {
  response.status = status;
  response.headers.set('Content-Type', 'text/plain; charset=utf-8');
  response.end();
}

const handler = defineModule({
  id: 'http.handlers.crowdsec',
  description: 'Refuses the clients that CrowdSec has decided against.',
  schema,
  // Ahead of all that answer or rewrite.
  caddyfile: { directive: 'crowdsec', order: { before: 'request_body' }, parse },
  async provision(_, ctx) {
    const bouncer = await ctx.app('crowdsec');
    return {
      explain: 'pass',
      handle: (request, response, next) =>
        bouncer.check(request.clientIp, 'http', (decision) => {
          if (!decision) return next();
          if (decision.type !== 'throttle') return refuse(response, 403);
          const seconds = Math.max(Math.round(decision.until - Date.now() / 1000), 1);
          response.headers.set('Retry-After', String(seconds));
          refuse(response, 429);
        }),
    };
  },
});

const appsecHandler = defineModule({
  id: 'http.handlers.appsec',
  description: "Refuses the requests that CrowdSec's AppSec takes for attacks.",
  schema,
  // The limit of `request_body` holds for what is read here too.
  caddyfile: { directive: 'appsec', order: { after: 'request_body' }, parse },
  async provision(_, ctx) {
    const { appsec } = await ctx.app('crowdsec');
    if (!appsec) ctx.warn('appsec checks nothing, as the global option crowdsec has no appsec_url');
    return {
      explain: 'pass',
      async handle(request, response, next) {
        const status = await appsec?.check(request, (free) => response.onClose(free));
        return status ? refuse(response, status) : next();
      },
    };
  },
});

/** It takes nothing from the layer4 plugin, so a build without that plugin just never loads it. */
const matcher = defineModule({
  id: 'layer4.matchers.crowdsec',
  description: 'Matches the clients that CrowdSec has not decided against.',
  schema,
  async provision(_, ctx) {
    const bouncer = await ctx.app('crowdsec');
    return {
      match: ({ remoteAddress }: Endpoints) =>
        bouncer.check(remoteAddress, 'layer4', (decision) => !decision),
    };
  },
});

export default definePlugin({ modules: [app, handler, appsecHandler, matcher] });
