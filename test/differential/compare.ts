// Gives one Caddyfile to Caddy and to tsddy, and says where they differ.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';
import { format } from '../../modules/adapters/caddyfile/syntax/format.ts';
import { describeError } from '../../sdk/index.ts';
import { send } from '../kit/client.ts';
import { Scratch } from '../kit/scratch.ts';
import { peer, startTool } from '../support/peer.ts';
import { findTool } from '../support/tools.ts';

/** The first place where two JSON values differ, whatever the order of their keys. */
function firstDifference(theirs, ours, at = '') {
  const kindOf = (value) => (Array.isArray(value) ? 'list' : value && typeof value);
  if (kindOf(theirs) === kindOf(ours) && theirs && typeof theirs === 'object') {
    for (const key of Object.keys({ ...theirs, ...ours })) {
      const found = firstDifference(theirs[key], ours[key], `${at}/${key}`);
      if (found) return found;
    }
  } else if (theirs !== ours) {
    return `${at}: Caddy has ${JSON.stringify(theirs)}, tsddy has ${JSON.stringify(ours)}`;
  }
  return undefined;
}

function firstOtherLine(theirs, ours) {
  const [a, b] = [theirs.split('\n'), ours.split('\n')];
  const index = [...a, undefined].findIndex((line, at) => line !== b[at]);
  const [left, right] = [a[index], b[index]].map((line) => JSON.stringify(line));
  return index < 0 ? undefined : `line ${index + 1}: Caddy has ${left}, tsddy has ${right}`;
}

function verdicts(step, theirs, ours) {
  if (theirs.error && !ours.error)
    return [{ kind: `${step}: only Caddy refuses`, detail: theirs.error }];
  if (ours.error && !theirs.error)
    return [{ kind: `${step}: only tsddy refuses`, detail: ours.error }];
  return [];
}

/** `caddy validate` opens logs and makes CAs, so those are kept in `dir` and out of trust stores. */
function confined(json, dir) {
  const config = JSON.parse(JSON.stringify(json), (key, value) => {
    if (value?.output === 'file') return { ...value, filename: path.join(dir, 'log') };
    if (value?.module === 'file_system') return { ...value, root: dir };
    return key === 'insecure_secrets_log' ? path.join(dir, 'secrets') : value;
  });
  const authorities = (((config.apps ??= {}).pki ??= {}).certificate_authorities ??= {});
  authorities.local ??= {};
  for (const authority of Object.values(authorities)) authority.install_trust = false;
  return config;
}

/** Starts a Caddy that only adapts. Its answers are kept in the folder `cache`, if there is one. */
async function startCaddy(stack, scratch, cache) {
  const { dir } = scratch;
  const options = { env: { ...process.env, XDG_DATA_HOME: dir, XDG_CONFIG_HOME: dir } };
  const port = await scratch.port('PORT');
  await scratch.write({ 'admin.json': JSON.stringify({ admin: { listen: `127.0.0.1:${port}` } }) });
  await startTool(stack, ['caddy', 'run', '--config', `${dir}/admin.json`], port, options);

  const command = (args, input) =>
    new Promise((resolve) => {
      const done = (error, output, errors) =>
        resolve(error ? { error: errors.trim().split('\n').at(-1) || error.message } : { output });
      const { stdin } = execFile(findTool('caddy'), args, { ...options, timeout: 30_000 }, done);
      stdin.on('error', () => undefined).end(input);
    });

  async function adapt(text) {
    // The option `order` changes the order for every later Caddyfile of the same process.
    if (/\border\s/.test(text)) {
      const { error, output } = await command(['adapt', '--adapter', 'caddyfile', '-c', '-'], text);
      return error ? { error } : { json: JSON.parse(output.replaceAll('"./-"', '"./Caddyfile"')) };
    }
    const request = {
      method: 'POST',
      headers: { 'content-type': 'text/caddyfile', host: `127.0.0.1:${port}` },
      body: text,
    };
    const reply = await send(port, '/adapt', request).catch(() => undefined);
    const { error, result } = reply ? JSON.parse(reply.body) : { error: 'Caddy panics' };
    return error ? { error } : { json: result };
  }

  const cached = (name, ask) => async (input) => {
    if (!cache) return ask(input);
    const digest = createHash('sha256').update(JSON.stringify(input)).digest('hex');
    const file = path.join(cache, `${name}-${digest}`);
    const known = await readFile(file, 'utf8').catch(() => undefined);
    if (known) return JSON.parse(known);
    const answer = await ask(input);
    await mkdir(cache, { recursive: true });
    await writeFile(file, JSON.stringify(answer));
    return answer;
  };
  return {
    adapt: cached('adapt', adapt),
    format: cached('fmt', (text) => command(['fmt', '-'], text)),
    load: cached('load', (json) =>
      command(['validate', '-c', '-'], JSON.stringify(confined(json, dir))),
    ),
  };
}

/** Files that a Caddyfile names are looked for in the working directory. */
export async function startComparison({ cache } = {}) {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  const caddy = await startCaddy(stack, scratch, cache);
  const directories = { data: `${scratch.dir}/ours`, config: `${scratch.dir}/ours` };
  const logging = { sink: () => ({ enabled: () => false, write() {} }) };
  const host = new Server(standardBuild([]), { directories, logging, isGuest: true });
  const refused = (error) => ({ error: describeError(error).split('\n')[0] });

  /** `steps` may have `fmt` and `load`. Gives the differences, and whether Caddy adapts the text. */
  async function compare(text, steps = []) {
    const theirs = await caddy.adapt(text);
    const ours = await host.adapt('caddyfile', text, 'Caddyfile').catch(refused);
    const differences = verdicts('adapt', theirs, ours);
    if (theirs.json && ours.json) {
      const detail = firstDifference(theirs.json, ours.json);
      if (detail) differences.push({ kind: 'adapt: other JSON', detail });
    }
    if (theirs.json && ours.json && steps.includes('load')) {
      const loaded = await host.inspect(ours, () => ({})).catch(refused);
      differences.push(...verdicts('load', await caddy.load(theirs.json), loaded));
    }
    if (steps.includes('fmt')) {
      const { output = '' } = await caddy.format(text);
      const detail = firstOtherLine(output, format(text));
      // Caddy's formatter can damage a file, and is only to be followed where it does not.
      const after = detail && (await caddy.adapt(output)).json;
      const isSound = after && !firstDifference(theirs.json ?? after, after);
      const kind = isSound
        ? 'fmt: other text'
        : "fmt: other text, where Caddy's is refused or means something else";
      if (detail) differences.push({ kind, detail });
    }
    return { differences, isAdapted: Boolean(theirs.json), theirs: theirs.json, ours: ours.json };
  }
  return peer(stack, { compare });
}
