// Written from the reference of Docker's Engine API, version 1.56 (moby: api/swagger.yaml).
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import os from 'node:os';
import path from 'node:path';
import { peer } from '../peer.ts';

const [OLDEST, NEWEST] = [44, 56];

const idOf = (name) => createHash('sha256').update(name).digest('hex');
const isRunning = ({ State }) => State === 'running';

/**
 * A Docker engine at `host`: a Unix socket in a folder of its own, or with `tls` a loopback port.
 * `addresses` map the name of a network to an IP address. `refusals` maps a path to a status that it
 * gets instead of its answer, and `swarm` is `inactive`, `manager` or `worker`.
 */
export async function startDocker({ swarm = 'inactive', tls } = {}) {
  await using stack = new AsyncDisposableStack();
  const folder = await mkdtemp(path.join(os.tmpdir(), 'engine-'));
  stack.defer(() => rm(folder, { recursive: true, force: true }));
  const [containers, services, configs, feeds] = [new Map(), new Map(), new Map(), new Map()];
  const [requests, refusals] = [[], new Map()];
  let clock = 1_700_000_000;

  const networkOf = (Name) => ({ Name, Id: idOf(Name), Ingress: Name === 'ingress' });
  const swarmObject = (Spec) => ({
    ID: idOf(Spec.Name).slice(0, 25),
    Version: { Index: 1 },
    CreatedAt: new Date(++clock * 1000).toISOString(),
    Spec,
  });

  function emit(Type, Action, ID) {
    const scope = ['service', 'config'].includes(Type) ? 'swarm' : 'local';
    const event = { Type, Action, Actor: { ID, Attributes: {} }, scope, time: clock };
    const line = `${JSON.stringify(event)}\n`;
    for (const [feed, filters] of feeds) {
      const passes = (name, value) => filters[name]?.includes(value) ?? true;
      if (!passes('type', Type) || !passes('scope', scope) || !passes('event', Action)) continue;
      // Nothing says that an event comes in one piece.
      for (const piece of [line.slice(0, 30), line.slice(30)]) feed.write(piece);
    }
  }

  function answerSwarm(route, filters) {
    if (swarm !== 'manager') return [503, { message: 'This node is not a swarm manager.' }];
    if (route === '/services') return [200, Array.from(services.values(), (each) => each.service)];
    if (route === '/configs') return [200, [...configs.values()]];
    if (route === '/tasks') {
      const tasks = [...services.values()].flatMap((each) => each.tasks);
      return [
        200,
        tasks.filter((task) => filters['desired-state']?.includes(task.DesiredState) ?? true),
      ];
    }
    const config = configs.values().find(({ ID }) => route === `/configs/${ID}`);
    return config ? [200, config] : [404, { message: 'config not found' }];
  }

  function answer(route, query, filters) {
    if (route === '/containers/json') {
      const all = ['1', 'true'].includes(query.get('all'));
      return [200, [...containers.values()].filter((each) => all || isRunning(each)).reverse()];
    }
    const [, wanted] = /^\/containers\/([^/]+)\/json$/.exec(route) ?? [];
    if (wanted) {
      const found = containers.get(wanted) ?? containers.values().find(({ Id }) => Id === wanted);
      if (!found) return [404, { message: `No such container: ${wanted}` }];
      const { Id, Names, Labels, State, NetworkSettings } = found;
      return [
        200,
        { Id, Name: Names[0], State: { Status: State }, Config: { Labels }, NetworkSettings },
      ];
    }
    if (route === '/info') {
      const LocalNodeState = swarm === 'inactive' ? swarm : 'active';
      return [200, { Swarm: { LocalNodeState, ControlAvailable: swarm === 'manager' } }];
    }
    if (route === '/networks') return [200, ['bridge', 'ingress'].map(networkOf)];
    if (/^\/(services|tasks|configs)/.test(route)) return answerSwarm(route, filters);
    return [404, { message: 'page not found' }];
  }

  function handle(request, response) {
    const { pathname, searchParams } = new URL(request.url, 'http://engine');
    const [, minor = NEWEST, route] = /^(?:\/v1\.(\d+))?(.*)/.exec(pathname);
    const filters = JSON.parse(searchParams.get('filters') ?? '{}');
    const reply = (status, body) =>
      response.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
    requests.push(`${request.method} ${pathname}`);
    response.setHeader('Api-Version', `1.${NEWEST}`);
    if (refusals.has(route)) return reply(refusals.get(route), { message: 'refused by the test' });
    if (minor < OLDEST || minor > NEWEST) {
      return reply(400, { message: `client version 1.${minor} is not supported` });
    }
    if (route === '/_ping') return response.end('OK');
    if (route !== '/events') return reply(...answer(route, searchParams, filters));
    feeds.set(response, filters);
    response.on('close', () => feeds.delete(response));
    response.writeHead(200, { 'Content-Type': 'application/json' }).flushHeaders();
  }

  const server = tls ? https.createServer(tls, handle) : http.createServer(handle);
  const socket = path.join(folder, 'engine.sock');
  const up = () => once(tls ? server.listen(0, '127.0.0.1') : server.listen(socket), 'listening');
  const down = () => new Promise((done) => server.close(done).closeAllConnections());
  await up();
  stack.defer(down);

  return peer(stack, {
    host: tls ? `tcp://127.0.0.1:${server.address().port}` : `unix://${socket}`,
    requests,
    refusals,
    feeds,
    up,
    down,
    emit,
    run(name, Labels, addresses = { bridge: '127.0.0.1' }) {
      const networks = Object.entries(addresses).map(([network, IPAddress]) => [
        network,
        { NetworkID: idOf(network), IPAddress, GlobalIPv6Address: '' },
      ]);
      containers.set(name, {
        Id: idOf(name),
        Names: [`/${name}`],
        Image: 'example/app:1',
        Created: ++clock,
        Labels,
        State: 'running',
        Status: 'Up 1 second',
        NetworkSettings: { Networks: Object.fromEntries(networks) },
      });
      emit('container', 'start', idOf(name));
    },
    halt(name) {
      const container = containers.get(name);
      container.State = 'exited';
      for (const each of Object.values(container.NetworkSettings.Networks)) each.IPAddress = '';
      emit('container', 'die', container.Id);
    },
    /** Each task is its `addresses`, with `state` and `desired` if they are not `running`. */
    deploy(Name, Labels, tasks) {
      const service = swarmObject({ Name, Labels });
      const taskOf = ({ state = 'running', desired = 'running', ...addresses }) => ({
        ServiceID: service.ID,
        DesiredState: desired,
        Status: { State: state },
        NetworksAttachments: Object.entries(addresses).map(([network, address]) => ({
          Network: { ID: idOf(network), Spec: { Name: network } },
          Addresses: [`${address}/24`],
        })),
      });
      services.set(Name, { service, tasks: tasks.map(taskOf) });
      emit('service', 'update', service.ID);
    },
    configure(Name, Labels, text) {
      configs.set(Name, swarmObject({ Name, Labels, Data: Buffer.from(text).toString('base64') }));
      emit('config', 'create', configs.get(Name).ID);
    },
  });
}
