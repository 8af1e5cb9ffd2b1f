// `tsbuild`.
import manifest from '../../package.json' with { type: 'json' };
import { ConfigError, describeError, didYouMean } from '../../sdk/index.ts';
import { create, dev, test } from './author-commands.ts';
import { add, build, pack, remove, update } from './build-commands.ts';
import { helpFor, runCommand, table } from './command.ts';
import { publish, registry, search } from './registry-commands.ts';

const COMMANDS = new Map(
  Object.entries({
    build,
    update,
    add,
    remove,
    package: pack,
    new: create,
    dev,
    test,
    search,
    publish,
    registry,
  }),
);

function commandNamed(name: string) {
  const command = COMMANDS.get(name);
  if (command) return command;
  throw new ConfigError(`unknown command "${name}"`, {
    hint: didYouMean(name, COMMANDS.keys()) ?? 'see "tsbuild help"',
  });
}

function help(name?: string): string {
  if (name) return helpFor(name, commandNamed(name));
  const commands = table([...COMMANDS].map(([each, { summary }]) => [each, summary]));
  return `${helpFor('[build]', build)}\n\nCommands ("tsbuild help COMMAND" says more):\n${commands}`;
}

async function main(args: string[]): Promise<number | void> {
  const [first, ...rest] = args;
  if (first === 'version' || first === '--version') return console.log(`v${manifest.version}`);
  if (first === 'help') return console.log(help(rest[0]));
  const name = first?.startsWith('-') ? undefined : first;
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  if (own.includes('--help') || own.includes('-h')) return console.log(help(name));
  return runCommand(name ?? 'build', commandNamed(name ?? 'build'), name ? rest : args);
}

try {
  process.exitCode = (await main(process.argv.slice(2))) ?? 0;
} catch (error) {
  console.error(`Error: ${describeError(error)}`);
  if (process.env.TSDDY_TRACE) console.error(error);
  process.exitCode = 1;
}
