// Debian's CrowdSec as a Local API alone: no agent, no hub, and no client for its central service.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { Scratch } from '../kit/scratch.ts';
import { listening, start } from './program.ts';
import { findTool } from './tools.ts';

const CONFIG = `
common: { log_media: stdout, log_level: warning }
config_paths: { config_dir: "{$DIR}", data_dir: "{$DIR}", hub_dir: "{$DIR}" }
db_config: { type: sqlite, db_path: "{$DIR}/crowdsec.db", use_wal: true }
api:
  client: { credentials_path: "{$DIR}/machine.yaml" }
  server: { listen_uri: "127.0.0.1:{$PORT}", profiles_path: "{$DIR}/profiles.yaml" }
`;
const PROFILE = 'name: none\nfilters: ["false"]\n';

export async function crowdsec() {
  const scratch = await Scratch.create({ 'profiles.yaml': PROFILE, 'machine.yaml': '' });
  await scratch.write({ 'config.yaml': await scratch.fill(CONFIG) });
  const { dir, ports } = scratch;
  const url = `http://127.0.0.1:${ports.PORT}`;
  const config = ['-c', `${dir}/config.yaml`];
  const cscli = async (...args) =>
    (await promisify(execFile)(findTool('cscli'), [...config, ...args])).stdout.trim();
  await cscli('machines', 'add', 'test', '--auto', '--url', url, '--file', `${dir}/machine.yaml`);

  let running;
  const peer = {
    url,
    scratch,
    cscli,
    /** The API keeps track of what it has told each key, so each server needs its own. */
    newKey: () => cscli('bouncers', 'add', crypto.randomUUID(), '--output', 'raw'),
    async start() {
      running = start([findTool('crowdsec'), ...config, '-no-cs']);
      await listening(running, ports.PORT);
    },
    stop: () => running[Symbol.asyncDispose](),
    async [Symbol.asyncDispose]() {
      await peer.stop();
      await scratch[Symbol.asyncDispose]();
    },
  };
  await peer.start();
  return peer;
}
