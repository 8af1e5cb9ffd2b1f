// Starts threaded.ts, with two workers and an admin endpoint.
import path from 'node:path';
import { send } from '../kit/client.ts';
import { CONFINED, workspace } from './program.ts';

const program = [process.execPath, path.join(import.meta.dirname, 'threaded.ts')];

/** A Caddyfile with the directive `probe`, and more global options site lines and sites. */
export const PROBED = ({
  options = '',
  site = '',
  sites = '',
  workers = 2,
  admin = '127.0.0.1:{$PORT_ADMIN}',
} = {}) => `{
  ${CONFINED}
  admin ${admin}
  persist_config off
  ${workers === 'default' ? '' : `workers ${workers}`}
  ${options}
}
:{$PORT} {
  probe
  ${site}
}
${sites}`;

/** `launcher` goes before the program, as `prlimit` would. */
export async function probed({
  files = {},
  launcher = [],
  stdio = undefined,
  env = {},
  ...parts
} = {}) {
  const space = await workspace(
    { Caddyfile: PROBED(parts), ...files },
    { program: [...launcher, ...program], env },
  );
  const running = await space.serve(['run'], { stdio });
  const admin = (target, options) => send(space.ports.PORT_ADMIN, target, options);
  const ask = async (target) => JSON.parse((await space.send(target)).text);
  await ask('/thread');
  return Object.assign(space, {
    running,
    admin,
    ask,
    /** Asks one after the other, each time on a new connection. */
    askOften: (target, times) => Array.fromAsync({ length: times }, () => ask(target)),
    adapted: async () => JSON.parse((await admin('/config/')).text),
    load: (config) =>
      admin('/load', {
        method: 'POST',
        headers: { 'Content-Type': 'application/json', 'Cache-Control': 'must-revalidate' },
        body: JSON.stringify(config),
      }),
  });
}
