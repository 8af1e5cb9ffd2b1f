import { defineModule, HttpError, parseDuration, type Context, type HttpRequest } from 'tsddy/sdk';
import { parse, schema, type Config } from './config.ts';
import { isDelivery, provenPayload } from './delivery.ts';
import { folderFinder } from './folders.ts';
import { readPush, type Ignored, type Push } from './push.ts';
import { queueOf } from './queue.ts';

/** The part of a handler that lives on the main thread, with the queue. */
function deployer(config: Config, ctx: Context) {
  const findFolder = folderFinder(config, ctx);
  const commands = config.run.map((words) => words.map((word) => ctx.placeholders(word)()));
  const timeout = parseDuration(config.timeout, 10 * 60_000);
  const queue = queueOf(ctx);
  const { events } = ctx;
  return {
    activate: () => void queue.emitters.add(events),
    stop: () => void queue.emitters.delete(events),
    deploy(push: Push): { id: string } | Ignored {
      const { repository } = push;
      const folder = findFolder(repository);
      if (!folder) return { ignored: `${repository} is not deployed` };
      return { id: queue.add(push, { folder, commands, timeout }) };
    },
  };
}

export default defineModule({
  id: 'http.handlers.deploy_webhook',
  description: 'Deploys when GitHub, GitLab, Gitea, Forgejo, Gogs or Bitbucket reports a push.',
  schema,
  // Ahead of `handle`, whose catch-all block would take the webhook's path too.
  caddyfile: { directive: 'deploy_webhook', order: { before: 'handle' }, parse },

  provision(config, ctx) {
    // A mistyped placeholder that was kept as text would be a secret that anyone can guess.
    const secret = ctx.placeholders(config.secret, { unknown: 'error' })();
    if (!secret.trim()) throw ctx.error('the secret is empty; is its variable set?', 'secret');
    const main = ctx.singleton('deployer', () => deployer(config, ctx));

    async function answer(request: HttpRequest): Promise<[status: number, body: object]> {
      if (!isDelivery(request)) return [200, { status: 'ok' }];
      const push = readPush(request.headers, await provenPayload(request, secret), config.branches);
      const outcome = 'ignored' in push ? push : await main.deploy(push);
      if ('id' in outcome) return [202, { status: 'accepted', id: outcome.id }];
      ctx.log.info('delivery ignored', { reason: outcome.ignored });
      return [200, { status: 'ignored', reason: outcome.ignored }];
    }

    return {
      explain: 'answer',
      async handle(request, response) {
        if (!['GET', 'HEAD', 'POST'].includes(request.method)) {
          response.headers.set('Allow', 'GET, HEAD, POST');
          throw new HttpError(405);
        }
        const [status, body] = await answer(request);
        response.status = status;
        response.headers.set('Content-Type', 'application/json');
        response.end(JSON.stringify(body));
      },
    };
  },
});
