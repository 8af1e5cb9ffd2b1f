import path from 'node:path';
import { dataFolder } from '../../registry/home.ts';
import { Npm } from '../../registry/npm.ts';
import { searchFirstParty, searchRegistry, type Hit } from '../../registry/search.ts';
import { startRegistry } from '../../registry/verdaccio.ts';
import { ConfigError, messageOf } from '../../sdk/index.ts';
import { REGISTRY_FLAG } from './build-commands.ts';
import { defineCommand } from './command.ts';
import { interrupted } from './interrupted.ts';

export const registry = defineCommand({
  summary: 'Runs a private registry (Verdaccio) on loopback.',
  usage: 'serve',
  words: [1, 1],
  flags: {
    port: { value: 'NUMBER', help: '4873 by default; 0 takes a free one.' },
    dir: { value: 'DIR', help: 'Where it keeps packages and users.' },
    private: {
      value: 'NAME',
      multiple: true,
      help: 'A name or @scope that is never fetched from elsewhere.',
    },
    'no-uplink': { help: 'Serves only what was published to it.' },
  },
  async run({ port = '4873', dir, ...flags }, [action]) {
    if (action !== 'serve')
      throw new ConfigError(`unknown action "${action}"`, { hint: 'use "tsbuild registry serve"' });
    if (!/^\d+$/.test(port) || Number(port) > 65_535)
      throw new ConfigError(`--port must be a port number, not "${port}"`);
    const folder = path.resolve(dir ?? path.join(dataFolder(), 'registry'));
    const options = {
      port: Number(port),
      folder,
      uplink: !flags['no-uplink'],
      private: flags.private ?? [],
    };
    await using running = await startRegistry(options, new Npm(process.cwd()), () =>
      console.error('Fetching Verdaccio...'),
    );
    const ended = interrupted();
    console.log(`The registry is at ${running.url}, and keeps its data in ${folder}`);
    await ended;
  },
});

export const publish = defineCommand({
  summary: 'Checks a plugin, and publishes it with its module IDs.',
  usage: '[DIR]',
  words: [0, 1],
  flags: {
    registry: {
      value: 'URL',
      help: "Where to publish. By default, package.json's publishConfig.registry.",
    },
    tag: { value: 'TAG', help: 'The npm tag. latest by default.' },
    'dry-run': { help: 'Only checks it.' },
  },
  async run({ 'dry-run': dryRun, ...flags }, [folder = '.']) {
    const authoring = await import('../authoring/publish.ts');
    const { name, version, modules } = await authoring.publish(path.resolve(folder), {
      ...flags,
      dryRun,
    });
    console.log(`${dryRun ? 'Checked' : 'Published'} ${name}@${version}: ${modules.join(', ')}`);
  },
});

function print(hits: readonly Hit[]): number {
  for (const hit of hits) {
    console.log(`${hit.package} ${hit.version}  ${hit.description}`.trimEnd());
    if (hit.modules.length > 0) console.log(`  ${hit.modules.join(', ')}`);
  }
  return hits.length;
}

export const search = defineCommand({
  summary: 'Finds plugins by name or module ID, among the first-party ones and on the registry.',
  usage: 'WORD',
  words: [1, 1],
  flags: { registry: REGISTRY_FLAG, 'first-party': { help: 'Does not ask the registry.' } },
  async run(flags, [word = '']) {
    let found = print(searchFirstParty(word));
    try {
      if (!flags['first-party'])
        found += print(await searchRegistry(word, new Npm(process.cwd(), flags.registry)));
    } catch (error) {
      if (found === 0) throw error;
      console.error(`Warning: ${messageOf(error)}`);
    }
    if (found === 0) console.log(`No plugin matches "${word}".`);
  },
});
