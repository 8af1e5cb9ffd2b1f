import { defineModule, field, type RegisteredModule } from '../../../sdk/index.ts';
import { moduleFacts } from './module-facts.ts';
import { print, printJson } from '../output.ts';

export default defineModule({
  id: 'commands.list_modules',
  description: 'Lists the modules of this build.',
  schema: field.object({
    packages: field.boolean('Shows the package of standard modules too.'),
    versions: field.boolean("Shows each package's version."),
    skip_standard: field.boolean('Leaves out the standard modules.'),
    json: field.boolean("Prints JSON, with each module's description and schema."),
  }),
  command: { short: { s: 'skip_standard' } },
  provision: (flags, ctx) => ({
    run() {
      const all = [...ctx.host.modules.values()];
      const standard = flags.skip_standard ? [] : all.filter((module) => module.standard);
      const added = all.filter((module) => !module.standard);
      if (flags.json) return printJson([...standard, ...added].map(moduleFacts));

      const line = (module: RegisteredModule) =>
        [
          module.id,
          flags.versions && `v${module.version}`,
          (flags.packages || !module.standard) && module.package,
        ]
          .filter(Boolean)
          .join(' ');
      const section = (kind: string, modules: RegisteredModule[]) =>
        [...modules.map(line), '', `  ${kind} modules: ${modules.length}`].join('\n');
      const sections = [
        !flags.skip_standard && section('Standard', standard),
        (flags.skip_standard || added.length > 0) && section('Non-standard', added),
      ];
      print(sections.filter(Boolean).join('\n\n'));
    },
  }),
});
