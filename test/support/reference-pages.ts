// The module and directive reference of a build, as Markdown.
import {
  caddyfileWords,
  nameOf,
  namespaceOf,
} from '../../modules/commands/catalog/module-facts.ts';
import { optionsOf, typeText } from '../../modules/commands/catalog/options.ts';
import {
  commandsOf,
  flagDescription,
  flagSyntax,
} from '../../modules/commands/help/command-list.ts';

const NOTICE = '<!-- Generated from the schemas by `node test/reference.ts`. Do not edit. -->';

const code = (text) => `\`${text}\``;
const prose = (text) =>
  text.replace(/`[^`]*`|[<*]/g, (part) => (part.length > 1 ? part : `\\${part}`));
const fileOf = (namespace) => `${namespace || 'apps'}.md`;
const link = (id) => `[${code(id)}](${fileOf(namespaceOf(id))}#${id.replaceAll('.', '')})`;
const page = (title, ...blocks) =>
  `${[NOTICE, `# ${title}`, ...blocks.flat()].filter(Boolean).join('\n\n')}\n`;

function table(head, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return rows.length > 0 && [head, head.map(() => '---'), ...rows].map(line).join('\n');
}

function moduleSection(module, key) {
  const { directives, global_options } = caddyfileWords(module);
  const facts = [
    !module.standard && `Plugin: ${code(`tsbuild --with ${module.package}`)}`,
    key && `JSON: ${code(`"${key}": "${nameOf(module.id)}"`)}`,
    !module.schema.properties && `Config: ${typeText(module.schema)}`,
    directives.length > 0 && `Directives: ${directives.map(code).join(', ')}`,
    global_options.length > 0 && `Global options: ${global_options.map(code).join(', ')}`,
  ];
  const options = optionsOf(module.schema);
  return [
    `## ${module.id}`,
    prose(module.description),
    facts.flatMap((fact) => (fact ? `- ${fact}` : [])).join('\n'),
    table(
      ['Option', 'Type', 'Meaning'],
      options.map(({ name, type, description }) => [code(name), type, prose(description)]),
    ),
  ];
}

const commandSection = ({ name, description, details, usage, flags }) => [
  `## ${name}`,
  prose(description),
  `    ${usage}`,
  details
    ?.split('\n')
    .map((line) => (line.startsWith('  ') ? `  ${line}` : prose(line)))
    .join('\n'),
  table(
    ['Flag', 'Meaning'],
    flags.map((flag) => [code(flagSyntax(flag)), prose(flagDescription(flag))]),
  ),
];

function wordTable(modules, kind) {
  const rows = modules.flatMap((module) =>
    caddyfileWords(module)[kind].map((word) => [
      code(word),
      link(module.id),
      module.standard ? 'standard' : code(module.package),
      prose(module.description),
    ]),
  );
  return table(
    ['Name', 'Module', 'From', 'What the module does'],
    rows.sort(([a], [b]) => (a.slice(0, -1) < b.slice(0, -1) ? -1 : 1)),
  );
}

/** The text of each page, by file name. */
export function referencePages(host) {
  const modules = [...host.modules.values()];
  const groups = [...Map.groupBy(modules, ({ id }) => namespaceOf(id))].sort(([a], [b]) =>
    a < b ? -1 : 1,
  );
  const about = (name) =>
    name ? prose(host.namespaces.get(name)?.description ?? '') : 'The top-level parts of a config.';
  const pages = new Map();
  for (const [name, members] of groups) {
    const sections =
      name === 'commands'
        ? commandsOf(host).flatMap(commandSection)
        : members.flatMap((module) => moduleSection(module, host.namespaces.get(name)?.key));
    pages.set(fileOf(name), page(name || 'apps', about(name), sections));
  }
  const index = groups.map(([name, members]) => [
    `[${name || 'apps'}](${fileOf(name)})`,
    about(name),
    members.map(({ id }) => code(nameOf(id))).join(', '),
  ]);
  const intro =
    'Every standard and first-party module, with its JSON options. `tsddy describe ID` gives the same for your own build. See also [the directives](directives.md).';
  const scope =
    'The Caddyfile words that modules carry, and the module that each sets up. The adapter reads the structural directives and the standard global options itself.';
  return pages
    .set('README.md', page('Reference', intro, table(['Namespace', 'Purpose', 'Modules'], index)))
    .set(
      'directives.md',
      page(
        'Directives',
        scope,
        wordTable(modules, 'directives'),
        '## Global options',
        wordTable(modules, 'global_options'),
      ),
    );
}
