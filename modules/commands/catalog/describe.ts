import {
  ConfigError,
  defineModule,
  didYouMean,
  field,
  type Host,
  type RegisteredModule,
} from '../../../sdk/index.ts';
import { columns, print, printJson } from '../output.ts';
import { caddyfileWords, moduleFacts, nameOf, namespaceOf } from './module-facts.ts';
import { optionsOf, typeText } from './options.ts';

function page(module: RegisteredModule, host: Host): string[] {
  const { directives, global_options } = caddyfileWords(module);
  const key = host.namespaces.get(namespaceOf(module.id))?.key;
  const facts: [string, string][] = [
    ['Package', `${module.package} v${module.version}`],
    ['Named in JSON', key ? `"${key}": "${nameOf(module.id)}"` : ''],
    ['Config', module.schema.properties ? '' : typeText(module.schema)],
    ['Directives', directives.join(', ')],
    ['Global options', global_options.join(', ')],
  ];
  const options = optionsOf(module.schema).flatMap(({ name, type, description }) => [
    `  ${name} (${type})`,
    `      ${description}`,
  ]);
  return [
    module.id,
    module.description,
    '',
    ...columns(facts.filter(([, value]) => value)),
    ...(options.length > 0 ? ['', 'Options:', ...options] : []),
  ];
}

/** The module with this ID; or else those in this namespace, or with this directive or last label. */
function findModules(word: string, host: Host): RegisteredModule[] {
  const exact = host.modules.get(word.replace(/^caddy\./, ''));
  if (exact) return [exact];
  const all = [...host.modules.values()];
  const byWord = all.filter((each) => Object.values(caddyfileWords(each)).flat().includes(word));
  if (byWord.length > 0) return byWord;
  return all.filter(({ id }) => nameOf(id) === word || namespaceOf(id) === word);
}

export default defineModule({
  id: 'commands.describe',
  description: 'Prints what a module does, and its options.',
  schema: field.object({
    json: field.boolean('Prints JSON, with the schema.'),
    args: field.strings('A module ID, a namespace or a Caddyfile directive.'),
  }),
  command: { usage: '<module ID>|<namespace>|<directive>' },
  provision: ({ json, args = [] }, { host }) => ({
    run() {
      const word = args.join(' ');
      if (!word) throw new ConfigError('name a module', { hint: 'see "tsddy list-modules"' });
      const modules = findModules(word, host);
      const [first, second] = modules;
      if (!first) {
        const hint = host.hintFor(word) ?? didYouMean(word, host.modules.keys());
        throw new ConfigError(`unknown module ${word}`, {
          hint: hint ?? 'see "tsddy list-modules"',
        });
      }
      if (json) return printJson(second ? modules.map(moduleFacts) : moduleFacts(first));
      print(
        second ? columns(modules.map((each) => [each.id, each.description])) : page(first, host),
      );
    },
  }),
});
