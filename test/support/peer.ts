import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { listening, start } from './program.ts';
import { findTool } from './tools.ts';

/** Runs an installed program to its end, and fails if it does. */
export const runTool = (name, args, options = {}) =>
  promisify(execFile)(findTool(name), args, options);

/** Starts an installed server and waits for its port. Disposing of `stack` ends it. */
export async function startTool(stack, [name, ...args], port, options = {}) {
  const running = stack.use(start([findTool(name), ...args], options));
  await listening(running, port);
  return running;
}

/** A peer that owns what is on `stack`. Declare it with `await using`, or call `stop`. */
export function peer(stack, fields) {
  const owned = stack.move();
  const stop = () => owned.disposeAsync();
  return { ...fields, stop, [Symbol.asyncDispose]: stop };
}

/** Writes `localhost.crt` and `localhost.key`, self-signed for localhost and 127.0.0.1. */
export async function writeLoopbackCertificate(dir, options = {}) {
  const key = [
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    '-keyout',
    'localhost.key',
  ];
  const names = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  await runTool('openssl', ['req', '-x509', ...key, ...names, '-out', 'localhost.crt'], {
    cwd: dir,
    ...options,
  });
  return { certificateFile: `${dir}/localhost.crt`, keyFile: `${dir}/localhost.key` };
}
