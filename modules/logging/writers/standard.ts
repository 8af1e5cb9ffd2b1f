import { isatty } from 'node:tty';
import { defineModule, field, type Module } from '../../../sdk/index.ts';

function standard(name: 'stdout' | 'stderr', what: string): Module {
  return defineModule({
    id: `logging.writers.${name}`,
    description: `Writes a log to standard ${what}.`,
    schema: field.object({}),
    async provision(_, ctx) {
      const { standardStream, settle } = await import('./standard-streams.ts');
      const stream = ctx.pool(`log stream ${name}`, standardStream.bind(null, name), settle);
      return { terminal: isatty(process[name].fd), write: (entries) => stream.write(entries) };
    },
  });
}

const discard = defineModule({
  id: 'logging.writers.discard',
  description: 'Writes a log nowhere.',
  schema: field.object({}),
  provision: () => ({ write() {} }),
});

export default [standard('stdout', 'output'), standard('stderr', 'error'), discard];
