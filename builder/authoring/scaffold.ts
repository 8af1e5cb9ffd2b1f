import { existsSync, readdirSync } from 'node:fs';
import { mkdir, readFile } from 'node:fs/promises';
import path from 'node:path';
import core from '../../package.json' with { type: 'json' };
import { FIRST_PARTY_SCOPE } from '../../registry/first-party.ts';
import { home } from '../../registry/home.ts';
import { PLUGIN_KEYWORD } from '../../registry/manifest.ts';
import { Npm } from '../../registry/npm.ts';
import { ConfigError } from '../../sdk/index.ts';
import { standardModuleFiles } from '../bundle/without.ts';
import { PACKAGE_NAME } from '../lock.ts';
import { writeFiles } from '../packages/snapshot.ts';

/** By kind of plugin, what its module's ID begins with. */
export const KINDS = new Map([
  ['handler', 'http.handlers.'],
  ['matcher', 'http.matchers.'],
  ['dns', 'dns.providers.'],
  ['storage', 'storage.'],
  ['issuer', 'tls.issuance.'],
  ['app', ''],
  ['adapter', 'adapters.'],
  ['command', 'commands.'],
]);

/** No registry has the first-party plugins, so the types of their namespaces come from tsddy. */
export const FIRST_PARTY_TYPES = {
  [`${FIRST_PARTY_SCOPE}*`]: ['./node_modules/tsddy/plugins-examples/*/src/contract.ts'],
};

/** Holds the scaffold's copy of tsddy. Builds leave out folders whose names begin with a dot. */
const VENDOR = '.tsddy';

const TSCONFIG = {
  compilerOptions: {
    target: 'esnext',
    lib: ['esnext'],
    module: 'nodenext',
    types: ['node'],
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    allowImportingTsExtensions: true,
    erasableSyntaxOnly: true,
    verbatimModuleSyntax: true,
    paths: FIRST_PARTY_TYPES,
  },
  include: ['src'],
};

function manifestOf(name: string, id: string) {
  const { typescript, '@types/node': nodeTypes } = core.devDependencies;
  return {
    name,
    version: '0.1.0',
    description: `The module ${id} for tsddy.`,
    type: 'module',
    exports: './src/index.ts',
    files: ['src', '!**/*.test.ts'],
    keywords: [PLUGIN_KEYWORD],
    scripts: { typecheck: 'tsc', test: 'tsbuild test' },
    peerDependencies: { tsddy: `>=${core.version}` },
    devDependencies: {
      '@types/node': nodeTypes,
      tsddy: `file:${VENDOR}/tsddy-${core.version}.tgz`,
      typescript,
    },
  };
}

/** Writes a new plugin package into a folder named after it, and returns that folder and its module's ID. */
export async function scaffold(name: string, kind: string, cwd: string) {
  const prefix = KINDS.get(kind);
  if (prefix === undefined) {
    throw new ConfigError(`unknown kind "${kind}"`, {
      hint: `use one of ${[...KINDS.keys()].join(', ')}`,
    });
  }
  const base = name.replace(/^@.*\//, '');
  if (
    !PACKAGE_NAME.test(name) ||
    !/^[a-z\d][a-z\d._-]*$/.test(base) ||
    name === 'tsddy' ||
    name.startsWith(FIRST_PARTY_SCOPE)
  ) {
    throw new ConfigError(`"${name}" cannot be a plugin's name`, {
      hint: 'use a lower-case npm name of your own, such as @org/stamp',
    });
  }
  const word = base
    .replace(new RegExp(`^(tsddy-)?(${kind}-)?(?=[a-z\\d])`), '')
    .replace(/\W/g, '_');
  const id = prefix + word;
  if (standardModuleFiles().has(id)) {
    throw new ConfigError(`${id} is a standard module`, { hint: 'choose another name' });
  }
  const folder = path.resolve(cwd, base);
  if (existsSync(folder) && readdirSync(folder).length > 0)
    throw new ConfigError(`${folder} exists and is not empty`);

  async function template(file: string): Promise<string> {
    const text = await readFile(path.join(home, 'builder/templates', `${file}.txt`), 'utf8');
    return text.replaceAll('$NAME', word).replaceAll('$PACKAGE', name).replaceAll('$ID', id);
  }
  const json = (value: object) => `${JSON.stringify(value, undefined, 2)}\n`;
  const files = {
    '.gitignore': 'node_modules\n/tsddy\n',
    'README.md': await template('readme'),
    'package.json': json(manifestOf(name, id)),
    'tsconfig.json': json(TSCONFIG),
    'src/index.ts': await template(kind),
    'src/index.test.ts': await template(`${kind}.test`),
  };
  await writeFiles(
    folder,
    new Map(Object.entries(files).map(([file, text]) => [file, Buffer.from(text)])),
  );
  return { folder, id };
}

/** Packs this tsddy into a scaffold, so that a clone needs neither this machine nor a registry that has it. */
export async function vendorCore(folder: string): Promise<void> {
  const vendor = path.join(folder, VENDOR);
  await mkdir(vendor, { recursive: true });
  await new Npm(folder).run('cannot pack tsddy', [
    'pack',
    `--pack-destination=${vendor}`,
    '--',
    home,
  ]);
}
