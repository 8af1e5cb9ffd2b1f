import { freePort } from 'tsddy/testing';
import { expect, test } from 'vitest';
import { logged } from '../../../../test/support/backends.ts';
import {
  layer4File,
  on,
  refusalOf,
  route,
  startLayer4,
  udpPeer,
} from '../../../../test/support/layer4.ts';

const udpFile = (routes) => layer4File(on(routes, 'udp/127.0.0.1:{$PORT}'));
/** Each session comes to the back end from a port of its own. */
const sessionTeller = () => udpPeer((_, from) => String(from.port));

test('datagrams keep their bounds, and each client gets its own', async () => {
  using backend = await udpPeer((text) => text.toUpperCase());
  await using server = await startLayer4(udpFile(route(`proxy ${backend.address}`)));
  using one = await udpPeer();
  using two = await udpPeer();
  for (const text of ['a', '', 'bc', 'd'.repeat(9000)]) one.send(server.port, text);
  expect(await two.ask(server.port, 'x')).toBe('X');
  await expect.poll(() => one.heard).toEqual(['A', '', 'BC', 'D'.repeat(9000)]);
});

test('the first datagram alone decides the route', async () => {
  const routes = `@s ssh ; ${route('close', '@s')} ; ${route('echo')}`;
  await using server = await startLayer4(udpFile(routes));
  using client = await udpPeer();
  for (const text of ['SS', 'H-', 'SSH-']) client.send(server.port, text);
  await expect.poll(() => client.heard).toEqual(['SS', 'H-', 'SSH-']);
});

test('a session outlives a reload, and new clients get the new routes', async () => {
  using backend = await sessionTeller();
  await using server = await startLayer4(udpFile(route(`proxy ${backend.address}`)));
  using early = await udpPeer();
  using late = await udpPeer();
  const session = await early.ask(server.port, 'x');
  await server.reload(udpFile(route('echo')));
  expect(await early.ask(server.port, 'x')).toBe(session);
  expect(await late.ask(server.port, 'x')).toBe('x');
});

test('a quiet session ends', async () => {
  using backend = await sessionTeller();
  await using server = await startLayer4(
    udpFile(`idle_timeout 300ms ; ${route(`proxy ${backend.address}`)}`),
  );
  using client = await udpPeer();
  client.send(server.port, 'x');
  await expect.poll(() => logged(server, 'debug')).toContain('a connection broke off');
  client.send(server.port, 'x');
  await expect.poll(() => new Set(client.heard).size).toBe(2);
});

test('at max_sessions the quietest makes room', async () => {
  using backend = await sessionTeller();
  await using server = await startLayer4(
    udpFile(`max_sessions 2 ; ${route(`proxy ${backend.address}`)}`),
  );
  using busy = await udpPeer();
  using quiet = await udpPeer();
  using third = await udpPeer();
  const sessions = [];
  for (const client of [busy, quiet, busy, third, busy, quiet]) {
    sessions.push(await client.ask(server.port, 'x'));
  }
  expect(sessions[4]).toBe(sessions[0]);
  expect(sessions[5]).not.toBe(sessions[1]);
});

test('an upstream whose port is closed counts as failed', async () => {
  using backend = await udpPeer(() => 'alive');
  const proxy = `proxy udp/127.0.0.1:${await freePort()} ${backend.address}`;
  await using server = await startLayer4(
    udpFile(route(`${proxy} { ; lb_policy first ; fail_duration 1h ; }`)),
  );
  using client = await udpPeer();
  await expect.poll(() => (client.send(server.port, 'x'), client.heard)).toContain('alive');
});

test('a port that is in use is a clear error, and one that is given up is free', async () => {
  const server = await startLayer4(udpFile(route('echo')));
  const address = `udp/127.0.0.1:${server.port}`;
  const second = layer4File(on(route('echo'), address));
  const refusal = await refusalOf(second);
  await server.stop();
  expect(refusal).toContain(`cannot listen on ${address}: the address is already in use`);
  expect(await refusalOf(second)).toBe('accepted');
});
