import { defineModule } from 'tsddy/sdk';
import { parse, schema } from './config.ts';
import { Fleet } from './fleet.ts';
import { programsOf } from './program.ts';

const closeFleet = (fleet: Fleet) => fleet.close();

export default defineModule({
  id: 'supervisor',
  description: 'Keeps programs running beside the server, such as the app behind the proxy.',
  schema,
  caddyfile: { option: 'supervisor', parse },
  provision({ supervise = [] }, ctx) {
    ctx.singleton('programs', () => {
      const programs = programsOf(supervise, ctx);
      // The lease ends after the last request has drained, so on a stop the programs can answer it.
      const fleet = ctx.pool(
        'fleet',
        () => new Fleet(ctx.log, ctx.host.predecessorsGone),
        closeFleet,
      );
      // Not in `start`: a config can still be refused then, which must leave the programs alone.
      return { activate: () => fleet.switchTo(programs) };
    });
    return {};
  },
});
