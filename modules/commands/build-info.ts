import { defineModule, field } from '../../sdk/index.ts';
import { print } from './output.ts';

export default defineModule({
  id: 'commands.build_info',
  description: 'Prints the versions in this build, and the modules.lock that it was built with.',
  schema: field.object({}),
  provision: (_, { host }) => ({
    run() {
      const plugins = [...host.modules.values()]
        .filter(({ standard }) => !standard)
        .map((module) => `plugin\t${module.package}\tv${module.version}`);
      print([
        `tsddy\tv${host.build.version}`,
        `node\t${process.version}`,
        `platform\t${process.platform}-${process.arch}`,
        ...new Set(plugins),
        '',
        host.build.lock?.trimEnd() ?? 'There is no modules.lock: this server runs from source.',
      ]);
    },
  }),
});
