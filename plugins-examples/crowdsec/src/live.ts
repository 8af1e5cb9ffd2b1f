// Live mode: the thread that serves a client asks the Local API about it.
import { HttpError, messageOf, WorkQueue, type Context } from 'tsddy/sdk';
import type { Judge, Settings } from './app.ts';
import { Outage } from './outage.ts';
import { familyOf, type Decision } from './table.ts';

/** For one question, the wait for its turn included. */
const TIMEOUT = 3000;
const CALLS_AT_ONCE = 16;

export function liveJudge({ api, failsHard }: Settings, ctx: Context): Judge {
  const outage = new Outage(ctx.log, "CrowdSec's Local API");
  const calls = new WorkQueue<Decision | undefined>({
    what: 'questions to CrowdSec',
    concurrency: CALLS_AT_ONCE,
  });
  let underWay = 0;

  async function ask(client: string): Promise<Decision | undefined> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(new Error('no answer came in time')), TIMEOUT);
    const owner = { signal: deadline.signal, client: [client] };
    underWay++;
    try {
      const decision = await calls.run(({ signal }) => api.lookUp(client, signal), owner, client);
      outage.succeeded();
      return decision;
    } catch (error) {
      // A full queue is no outage, and must not let a flood past the bans.
      if (error instanceof HttpError) throw error;
      outage.failed(error);
      if (failsHard) throw new HttpError(503, `cannot ask CrowdSec: ${messageOf(error)}`);
      return undefined;
    } finally {
      underWay--;
      clearTimeout(timer);
    }
  }

  if (failsHard) {
    ctx.singleton('probe', () => ({
      async start() {
        await api.lookUp('127.0.0.1').catch((error: unknown) => {
          throw ctx.error(`cannot ask CrowdSec: ${messageOf(error)}`, 'enable_hard_fails');
        });
      },
    }));
  }

  return (address, client) => {
    // During an outage one client finds out whether it is over, and the others do not wait for that.
    if (outage.isOn && underWay > 0 && !failsHard) return undefined;
    return ask(client.replace(familyOf(address) === 'ipv4' ? /^::ffff:(?=.*\.)/i : /%.*/, ''));
  };
}
