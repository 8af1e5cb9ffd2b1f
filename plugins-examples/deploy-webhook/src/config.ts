import { field, type CaddyfileLine, type ConfigOf, type WrittenConfigOf } from 'tsddy/sdk';

export const schema = field.object(
  {
    secret: field.string('The secret of the webhook, best given as {env.NAME} or {file.PATH}.'),
    repos: field.map({ type: 'string' }, 'By repository, written owner/name, its folder.'),
    map_file: field.string('A JSON file with more repositories, which is read at each push.'),
    branches: {
      ...field.strings('The branches whose pushes deploy. main and master by default.'),
      minItems: 1,
      default: ['main', 'master'],
    },
    run: {
      ...field.list(
        { ...field.strings('A program and its arguments.'), minItems: 1 },
        'The commands of a deploy. By default git pull, docker compose pull, docker compose up -d.',
      ),
      minItems: 1,
      default: [
        ['git', 'pull'],
        ['docker', 'compose', 'pull'],
        ['docker', 'compose', 'up', '-d'],
      ],
    },
    timeout: field.duration('How long each command may run. 10m by default.'),
  },
  { required: ['secret'] },
);

export type Config = ConfigOf<typeof schema>;

export function parse(line: CaddyfileLine): WrittenConfigOf<typeof schema> {
  return line.options(schema, {
    repo(each, config) {
      const name = each.arg('a repository, such as me/app');
      if (Object.hasOwn(config.repos ?? {}, name)) throw each.error(`${name} is given twice`);
      config.repos = { ...config.repos, [name]: each.arg('its folder') };
    },
  });
}
