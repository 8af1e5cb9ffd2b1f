import { addUp, defineModule, field, type FileSystem } from '../../sdk/index.ts';
import { disk } from './disk.ts';

const named = field.object(
  {
    name: field.string('What the `fs` directive calls it. `default` replaces the disk.'),
    file_system: field.module('filesystems', 'Where its files come from.'),
  },
  { required: ['file_system'] },
);

export default defineModule({
  id: 'filesystems',
  description: 'Names the file systems that sites can use in place of the disk.',
  schema: field.object({ filesystems: field.list(named, 'The file systems. None by default.') }),

  caddyfile: {
    option: 'filesystem',
    parse(line, previous) {
      const added = { name: line.arg('name'), file_system: line.module('filesystems') };
      return { filesystems: addUp(previous?.filesystems, [added]) };
    },
  },

  async provision({ filesystems = [] }, ctx) {
    const byName = new Map<string, FileSystem>();
    for (const [index, { name, file_system }] of filesystems.entries()) {
      const key = name || 'default';
      if (byName.has(key)) {
        throw ctx.error(`there are two file systems named "${key}"`, 'filesystems', index, 'name');
      }
      byName.set(key, await ctx.load('filesystems', file_system));
    }
    if (!byName.has('default')) byName.set('default', disk);
    return { get: (name) => byName.get(name || 'default') };
  },
});
