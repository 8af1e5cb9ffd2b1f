import { once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { webSocketEcho } from '../support/backends.ts';
import { pluginBinary, pluginWorkspace } from '../support/plugin-binary.ts';

beforeAll(pluginBinary, 600_000);

const config = (app) => `events {}
http {
  map $http_upgrade $connection_upgrade { default upgrade; '' close; }
  server {
    listen 127.0.0.1:{$PORT};
    root www;
    location ~ /\\.(?!well-known).* { deny all; }
    location / { expires 1h; try_files $uri /index.html; }
    location /api/ {
      set $app http://${app};
      proxy_pass $app;
      proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection $connection_upgrade;
    }
  }
}`;

test('a built binary serves files and WebSockets from an nginx.conf, and names what it leaves out', async () => {
  await using app = await webSocketEcho();
  await using space = await pluginWorkspace(
    { 'nginx.conf': config(app.address), 'www/index.html': 'home', 'www/.env': 'secret' },
    { env: { TSDDY_ADMIN: 'unix/admin.sock' } },
  );
  const running = await space.serve(['run', '--config', 'nginx.conf']);

  const { text, headers } = await space.send('/a/route');
  expect([text, headers['cache-control']]).toEqual(['home', 'max-age=3600']);
  expect(Date.parse(headers.expires)).toBeGreaterThan(Date.parse(headers.date));
  expect((await space.send('/.env')).status).toBe(403);
  expect(running.stderr).toMatch(/proxy_http_version.*not supported/);

  const socket = new WebSocket(`ws://127.0.0.1:${space.port}/api/events`);
  await once(socket, 'open');
  socket.send('hello');
  expect(String((await once(socket, 'message'))[0])).toBe('hello');
  socket.terminate();
});
