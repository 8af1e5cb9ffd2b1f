import { describe, expect, test } from 'vitest';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { FAMILY, familyIn, isRunning } from '../support/processes.ts';
import { CONFINED } from '../support/program.ts';

const APP = `${FAMILY}
require('node:http').createServer((request, response) => {
  if (request.url === '/slow') console.log('slow request');
  setTimeout(() => response.end(String(process.pid)), request.url === '/slow' ? 300 : 0);
}).listen(process.env.PORT, '127.0.0.1');
setTimeout(() => console.log('settled'), 1500);
`;

const caddyfile = (version) => `{
  ${CONFINED}
  admin unix/{$DIR}/admin.sock
  workers 2
  supervisor {
    ${process.execPath} app.cjs {
      env PORT {$PORT_APP}
      env VERSION ${version}
    }
  }
  events {
    on cert_obtained exec echo obtained {event.data.identifier}
  }
}
:{$PORT} {
  reverse_proxy 127.0.0.1:{$PORT_APP} {
    lb_try_duration 30s
    lb_try_interval 50ms
  }
}
secure.localhost {
  tls internal
}
`;

async function start() {
  const files = { Caddyfile: caddyfile(1), 'app.cjs': APP };
  const space = await pluginWorkspace(files, { env: { PATH: process.env.PATH } });
  const server = await space.serve();
  const output = () => server.logs().map(({ text }) => text);
  return Object.assign(space, { server, output, appId: async () => (await space.send('/')).text });
}

describe.skipIf(process.platform !== 'linux')('the app behind the proxy', () => {
  test('runs once, outlives a reload, and comes back after a change or a crash', async () => {
    await using space = await start();
    const first = await space.appId();
    await expect.poll(space.output).toContain('obtained secure.localhost');
    expect((await space.run(['reload', '--force'])).status).toBe(0);
    expect(await space.appId()).toBe(first);

    await space.write({ Caddyfile: caddyfile(2) });
    expect((await space.run(['reload'])).status).toBe(0);
    await expect.poll(space.appId).not.toBe(first);
    const second = await space.appId();
    await expect.poll(space.output).toSatisfy((lines) => {
      const from = lines.findIndex((line) => line?.startsWith(`family ${second} `));
      return from >= 0 && lines.includes('settled', from);
    });
    process.kill(Number(second), 'SIGKILL');
    await expect.poll(space.appId).toMatch(new RegExp(`^(?!${second}$)\\d+$`));
    await expect.poll(() => familyIn(space.output())).toHaveLength(9);
    expect(familyIn(space.output()).slice(0, 6).filter(isRunning)).toEqual([]);
  });

  test('answers the last request of a stop, and leaves no process behind', async () => {
    await using space = await start();
    const reply = space.send('/slow');
    await expect.poll(space.output).toContain('slow request');
    space.server.child.kill('SIGTERM');
    expect((await reply).status).toBe(200);
    expect(await space.server.exited).toBe(0);
    expect(familyIn(space.output()).map(isRunning)).toEqual([false, false, false]);
  });

  test('ends, with its descendants, when the server is killed', async () => {
    await using space = await start();
    await expect.poll(space.output).toContain('settled');
    const family = familyIn(space.output());
    expect(family.map(isRunning)).toEqual([true, true, true]);
    space.server.child.kill('SIGKILL');
    await expect.poll(() => family.filter(isRunning)).toEqual([]);
  });
});
