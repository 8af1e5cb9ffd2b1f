// Runs tsddy as a process. `npm test` points TSDDY_BIN at the built binary; without it, the source runs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { send } from '../kit/client.ts';
import { Scratch } from '../kit/scratch.ts';

export const root = path.resolve(import.meta.dirname, '../..');

export const standardProgram = process.env.TSDDY_BIN
  ? [path.resolve(process.env.TSDDY_BIN)]
  : [process.execPath, path.join(root, 'builder/from-source.ts')];

/** Stripping the types anew for every thread of every process would take most of a test's time. */
const COMPILE_CACHE = { NODE_COMPILE_CACHE: path.join(root, 'node_modules/.cache/compiled') };

/** Global options that keep a Caddyfile on loopback and off the standard ports. */
export const CONFINED = `
  default_bind 127.0.0.1
  http_port {$PORT_HTTP}
  https_port {$PORT_HTTPS}
`;

/** Starts a process and collects its output. Disposing of it ends it. */
export function start([file, ...args], options = {}) {
  const child = spawn(file, args, options);
  const running = {
    child,
    stdout: '',
    stderr: '',
    /** Resolves to the exit status. */
    exited: once(child, 'close').then(([status]) => status),
    /** The lines of standard error that are JSON. */
    logs: () =>
      running.stderr
        .split('\n')
        .slice(0, -1)
        .filter((line) => line.startsWith('{'))
        .map((line) => JSON.parse(line)),
    async [Symbol.asyncDispose]() {
      const timer = setTimeout(() => child.kill('SIGKILL'), 5000);
      child.kill('SIGTERM');
      await running.exited;
      clearTimeout(timer);
    },
  };
  child.stdout?.setEncoding('utf8').on('data', (text) => (running.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (running.stderr += text));
  child.stdin?.on('error', () => {}).end(options.input);
  return running;
}

/** Waits until a process accepts connections on a loopback port, and fails if it exits first. */
export async function listening(running, port, pause = 20) {
  for (const end = Date.now() + 60_000; Date.now() < end; await sleep(pause)) {
    if (running.child.exitCode !== null) break;
    const open = await new Promise((resolve) => {
      const socket = net.connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
      socket.on('error', () => resolve(false));
    });
    if (open) return;
  }
  throw new Error(`nothing listens on ${port}:\n${running.stderr}`);
}

/**
 * A folder to run tsddy in, with its own data and config folders. Text files in it may use `{$DIR}`
 * and `{$PORT…}`. Disposing of it ends the processes that it started.
 */
export async function workspace(files = {}, { program = standardProgram, env = {} } = {}) {
  const scratch = await Scratch.create();
  const processes = [];
  const { dir, ports } = scratch;
  const folders = {
    XDG_DATA_HOME: path.join(dir, 'data'),
    XDG_CONFIG_HOME: path.join(dir, 'config'),
  };
  const space = {
    dir,
    ports,
    port: await scratch.port('PORT'),
    fill: (text) => scratch.fill(text),
    send: (target, options) => send(space.port, target, options),
    async write(more) {
      for (const [name, content] of Object.entries(more)) {
        await scratch.write({
          [name]: typeof content === 'string' ? await scratch.fill(content) : content,
        });
      }
    },
    /** Starts a command and returns at once. */
    start(args, options = {}) {
      const cache = program.at(-1).endsWith('.ts') && COMPILE_CACHE;
      const environment = { ...folders, ...cache, HOME: dir, ...env, ...options.env };
      processes.push(start([...program, ...args], { cwd: dir, ...options, env: environment }));
      return processes.at(-1);
    },
    /** Runs a command to its end. */
    async run(args, options) {
      const running = space.start(args, options);
      return { status: await running.exited, stdout: running.stdout, stderr: running.stderr };
    },
    /** Starts a command and waits until it listens on `{$PORT}`. */
    async serve(args = ['run'], options) {
      const running = space.start(args, options);
      await listening(running, space.port);
      return running;
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(processes.map((each) => each[Symbol.asyncDispose]()));
      await scratch[Symbol.asyncDispose]();
    },
  };
  await space.write(files);
  return space;
}
