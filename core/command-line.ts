import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { ConfigError, describeError, programName, type CommandLine } from '../sdk/index.ts';
import type { Build } from './build.ts';
import { parseFlags } from './flags.ts';
import { Server } from './server.ts';

const ALIASES = new Map([
  ['--help', 'help'],
  ['-h', 'help'],
  ['--version', 'version'],
  ['-v', 'version'],
]);

async function dispatch(server: Server, [word = 'help', ...args]: string[]): Promise<number> {
  const name = (ALIASES.get(word) ?? word).replaceAll('-', '_');
  const module = server.modules.get(`commands.${name}`);
  if (!module) {
    const hint =
      server.hintFor(`commands.${name}`)?.replaceAll('_', '-') ?? `see "${programName()} help"`;
    throw new ConfigError(`unknown command "${word}"`, { hint });
  }
  const flags = parseFlags(module, args);
  if (flags === 'help') return dispatch(server, ['help', word]);
  if (name === 'run') server.expectConfig();
  return server.withoutConfig(async (ctx) => {
    const commands = await ctx.loadMap('commands', { [name]: flags });
    // `cli` is not among the `Apps`, because only commands may use it.
    const cli = (await ctx.app('cli')) as CommandLine;
    return (await commands.get(name)?.run(cli)) ?? 0;
  });
}

/** How long an exit waits for a reader of diagnostics that has stalled. */
const FLUSH_MS = 1000;

const flushed = (stream: NodeJS.WriteStream, patient: boolean) =>
  new Promise((done) => {
    stream.write('', done);
    if (!patient) setTimeout(done, FLUSH_MS);
  });

/** Where the exception behind an error was thrown. A plain mistake in a config has none. */
function framesOfCause(error: unknown): string {
  if (error instanceof ConfigError) return framesOfCause(error.cause);
  return (
    String(Object(error).stack)
      .match(/^ +at .*/gm)
      ?.map((frame) => `${frame}\n`)
      .join('') ?? ''
  );
}

/**
 * Node renames its process to `node-MainThread`. `process.title` would undo that too, but it wipes
 * the arguments, by which people tell one server from another.
 */
function nameProcess(): void {
  if (process.platform !== 'linux') return;
  const invoked = path.basename(process.env.TSDDY_INVOKED_AS ?? process.argv0);
  const name = /^node(js)?$/.test(invoked) ? path.basename(process.argv[1] ?? invoked) : invoked;
  try {
    // Unlike /proc/self/comm, this one can be written by a binary that has file capabilities.
    writeFileSync('/proc/thread-self/comm', name);
  } catch {
    // There is no /proc, or it is read-only.
  }
}

/** Runs the command that `args` name, and ends the process with its exit status. */
export async function runCommandLine(build: Build, args: string[]): Promise<never> {
  nameProcess();
  // A reader that has seen enough, as `head` does, is no failure.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  // Without a listener, this signal would open Node's debugger port.
  process.on('SIGUSR1', () => undefined);
  let status = 1;
  let hasServed = false;
  try {
    const server = new Server(build);
    server.logEscapedErrors();
    status = await dispatch(server, args);
    hasServed = server.current() !== undefined;
  } catch (error) {
    process.stderr.write(`Error: ${describeError(error)}\n`);
    if (process.env.TSDDY_TRACE === 'cause') process.stderr.write(framesOfCause(error));
    else if (process.env.TSDDY_TRACE) console.error(error);
  }
  await Promise.all([flushed(process.stdout, !hasServed), flushed(process.stderr, false)]);
  process.exit(status);
}
