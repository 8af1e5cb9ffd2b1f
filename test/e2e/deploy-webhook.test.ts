import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { send } from '../kit/client.ts';
import { runTool } from '../support/peer.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED } from '../support/program.ts';
import { delivery, SECRET } from '../support/pushes.ts';
import { lacks } from '../support/tools.ts';

const CADDYFILE = `{
  ${CONFINED}
  admin 127.0.0.1:{$PORT_ADMIN}
  workers 2
  events {
    on deploy_succeeded exec echo deployed {event.data.repository} {event.data.pushes}
    on deploy_failed exec echo {event.data.error}
  }
}
:{$PORT} {
  deploy_webhook /webhook {
    secret {env.WEBHOOK_SECRET}
    map_file deploy-map.json
  }
}
`;

/** Stands in for Docker, and holds a deploy until the test lets it go on. */
const DOCKER = `#!/bin/sh
echo "docker $* at $(cat version)"
until [ -e ../go ]; do sleep 0.05; done
`;

test.skipIf(lacks('git'))('pushes to a git repository are pulled and deployed', async () => {
  const map = '{"me/app": "live"}';
  await using space = await pluginWorkspace({
    Caddyfile: CADDYFILE,
    'deploy-map.json': map,
    'bin/docker': DOCKER,
  });
  const env = { PATH: `${space.dir}/bin:${process.env.PATH}`, HOME: space.dir };
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.test'];
  const git = (...args) => runTool('git', [...identity, ...args], { cwd: space.dir, env });
  async function commit(version) {
    await space.write({ 'origin/version': version });
    await git('-C', 'origin', 'add', '.');
    await git('-C', 'origin', 'commit', '-m', version);
  }
  await runTool('chmod', ['+x', `${space.dir}/bin/docker`]);
  await git('init', '--initial-branch=main', 'origin');
  await commit('1');
  await git('clone', 'origin', 'live');

  expect((await space.run(['validate'])).stderr).toContain('the secret is empty');
  const server = await space.serve(['run'], { env: { ...env, WEBHOOK_SECRET: SECRET } });
  const output = (pattern) =>
    server
      .logs()
      .map(({ text }) => text)
      .filter((line) => pattern.test(line));
  const push = async () => expect((await space.send('/webhook', delivery())).status).toBe(202);
  await commit('2');
  await push();
  await expect.poll(() => output(/^docker/)).toHaveLength(1);
  await commit('3');
  await Promise.all([push(), push(), push()]);
  expect((await space.run(['reload', '--force'])).status).toBe(0);
  await push();
  await space.write({ go: '' });

  await expect.poll(() => output(/^deployed/)).toEqual(['deployed me/app 1', 'deployed me/app 4']);
  expect(output(/^docker/)).toEqual([
    'docker compose pull at 2',
    'docker compose up -d at 2',
    'docker compose pull at 3',
    'docker compose up -d at 3',
  ]);

  await space.write({ 'live/version': 'edited by hand' });
  await commit('4');
  await push();
  await expect.poll(() => output(/^step/)).toEqual(['step 1 (git) exited with status 1']);
  expect(readFileSync(`${space.dir}/live/version`, 'utf8')).toBe('edited by hand');
  const deploys = JSON.parse((await send(space.ports.PORT_ADMIN, '/deploy_webhook/deploys')).text);
  expect(deploys.map(({ status }) => status)).toEqual(['failed', 'succeeded', 'succeeded']);
});
