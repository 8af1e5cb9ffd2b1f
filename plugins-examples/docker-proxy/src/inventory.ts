// What one engine has that may describe sites, and the addresses at which those are reached.
import { readFile } from 'node:fs/promises';
import os from 'node:os';
import { decodeText, IpRanges, messageOf, type Logger } from 'tsddy/sdk';
import { Engine, EngineRefusal } from './engine.ts';
import type { EngineAddress, Options } from './options.ts';
import { Problems } from './problems.ts';

type Labels = Readonly<Record<string, string>>;

interface Container {
  readonly Id: string;
  readonly Names?: readonly string[];
  readonly Created?: number;
  readonly State?: unknown;
  readonly Labels?: Labels | null;
  readonly NetworkSettings?: {
    readonly Networks?: Readonly<
      Record<string, { NetworkID?: string; IPAddress?: string; GlobalIPv6Address?: string } | null>
    > | null;
  };
}

/** A service or a config. */
interface SwarmObject {
  readonly ID: string;
  readonly CreatedAt?: string;
  readonly Spec: { readonly Name: string; readonly Labels?: Labels | null; readonly Data?: string };
}

interface Task {
  readonly ServiceID: string;
  readonly Status?: { readonly State?: string };
  readonly NetworksAttachments?: readonly {
    readonly Network: { readonly ID: string; readonly Spec?: { readonly Name?: string } };
    readonly Addresses?: readonly string[];
  }[];
}

/** An address of a container or a task on one network. */
interface Endpoint {
  readonly network: string;
  readonly networkId: string;
  readonly address: string;
}

/** Where a piece of the config comes from. */
export interface Origin {
  /** For people, such as `container web`. */
  readonly name: string;
  readonly id: string;
  /** Milliseconds since 1970. */
  readonly created: number;
}

/** A container or a service. */
export interface Workload extends Origin {
  readonly labels: Labels;
  /** What its templates see. */
  readonly data: object;
  upstreams(): string[];
}

/** A Swarm config that holds a piece of a Caddyfile. */
export interface SwarmConfig extends Origin {
  text(): string;
}

const NETWORK_LABEL = 'caddy_ingress_network';
const RUNNING_TASKS = encodeURIComponent(JSON.stringify({ 'desired-state': ['running'] }));

/** A container's ID is in its control group or in its mounts, and is its host name by default. */
async function ownContainerNames(): Promise<string[]> {
  const read = (file: string) => readFile(`/proc/self/${file}`, 'utf8').catch(() => '');
  const inGroup = /\b[\da-f]{64}\b/.exec(await read('cgroup'))?.[0];
  const mount = /\/([\da-f]{64})\/(?:userdata\/)?hostname \/etc\/hostname /;
  const inMounts = mount.exec(await read('mountinfo'))?.[1];
  return [...new Set([inGroup, inMounts, os.hostname()])].filter((name) => name !== undefined);
}

function localSubnets(): IpRanges {
  const addresses = Object.values(os.networkInterfaces()).flat();
  return new IpRanges(addresses.flatMap((each) => each?.cidr ?? []));
}

const endpointsOf = ({ NetworkSettings }: Container): Endpoint[] =>
  Object.entries(NetworkSettings?.Networks ?? {}).map(([network, settings]) => ({
    network,
    networkId: settings?.NetworkID ?? '',
    address: settings?.IPAddress || settings?.GlobalIPv6Address || '',
  }));

const endpointsOfTask = ({ NetworksAttachments }: Task): Endpoint[] =>
  (NetworksAttachments ?? []).map(({ Network, Addresses }) => ({
    network: Network.Spec?.Name ?? '',
    networkId: Network.ID,
    address: Addresses?.[0]?.split('/')[0] ?? '',
  }));

const originOf = (kind: string, { ID, CreatedAt = '', Spec }: SwarmObject): Origin => ({
  name: `${kind} ${Spec.Name}`,
  id: ID,
  created: Date.parse(CreatedAt) || 0,
});

/** What an engine had when it last answered. An engine that fails takes no site down. */
export class Inventory {
  readonly engine: Engine;
  readonly problems: Problems;
  /** The IDs of this server's own networks, if it is one of the engine's containers. */
  ownNetworks: string[] | undefined;
  readonly #options: Options;
  #containers: Container[] = [];
  #services: SwarmObject[] = [];
  #tasks = new Map<string, Task[]>();
  #configs: SwarmObject[] = [];
  /** The IDs of Swarm's network for published ports, which carries no other traffic. */
  #routingMesh: string[] = [];

  constructor(address: EngineAddress, options: Options, log: Logger) {
    this.engine = new Engine(address, log);
    this.#options = options;
    this.problems = new Problems(log);
  }

  /** Rejects if the containers cannot be listed. */
  async refresh(signal: AbortSignal): Promise<void> {
    const { engine } = this;
    const { scansStopped, ingressNetworks } = this.#options;
    this.problems.nextRound();
    await engine.negotiate(signal);
    const containers = await this.#list<Container>(`/containers/json?all=${+scansStopped}`, signal);
    if (ingressNetworks.length === 0) this.ownNetworks = await this.#findOwnNetworks(signal);
    this.#containers = containers;
    await this.#tolerate('the state of Swarm', () => this.#refreshSwarm(signal));
  }

  get configs(): SwarmConfig[] {
    return this.#configs.map((config) => ({
      ...originOf('config', config),
      text: () => decodeText(Buffer.from(config.Spec.Data ?? '', 'base64'), config.Spec.Name),
    }));
  }

  /** `ownNetworks` are those of all engines, since an overlay network spans several. */
  workloads(ownNetworks: readonly string[], problems: Problems): Workload[] {
    const isIngress = this.#ingressTest(ownNetworks);
    const addresses = (name: string, labels: Labels, endpoints: Endpoint[]) => {
      const chosen = labels[NETWORK_LABEL];
      const usable = endpoints.filter(
        (each) => each.address && (chosen ? each.network === chosen : isIngress(each)),
      );
      if (usable.length === 0) {
        const networks = [...new Set(endpoints.map(({ network }) => network))].sort();
        const hint = `connect it to one, or name one in --ingress-networks or ${NETWORK_LABEL}`;
        const message = 'there is no address on an ingress network';
        problems.report('warn', message, { of: name, networks, hint });
      }
      return usable.map(({ address }) => (address.includes(':') ? `[${address}]` : address));
    };
    const containers = this.#containers.map((container): Workload => {
      const { Id, Names, Created = 0, State = 'running' } = container;
      const name = `container ${Names?.[0]?.replace(/^\//, '') ?? Id}`;
      const labels = container.Labels ?? {};
      const isStopped = /^(created|exited|dead|restarting|removing)$/.test(String(State));
      return {
        name,
        id: Id,
        created: Created * 1000,
        labels,
        // Templates for the original know the fields by their names in Go.
        data: { ...container, ID: Id, Labels: new Map(Object.entries(labels)) },
        upstreams: () => (isStopped ? [] : addresses(name, labels, endpointsOf(container))),
      };
    });
    const services = this.#services.map((service): Workload => {
      const origin = originOf('service', service);
      const labels = service.Spec.Labels ?? {};
      const endpoints = this.#tasks.get(service.ID)?.flatMap(endpointsOfTask);
      return {
        ...origin,
        labels,
        data: { ...service, Spec: { ...service.Spec, Labels: new Map(Object.entries(labels)) } },
        upstreams: () => {
          if (!this.#options.proxiesTasks) return [service.Spec.Name];
          return endpoints ? addresses(origin.name, labels, endpoints) : [];
        },
      };
    });
    return [...containers, ...services];
  }

  #ingressTest(ownNetworks: readonly string[]): (endpoint: Endpoint) => boolean {
    const named = this.#options.ingressNetworks;
    const known = named.length > 0 ? named : ownNetworks;
    const subnets = known.length === 0 && this.engine.isLocal ? localSubnets() : undefined;
    return ({ network, networkId, address }) =>
      !this.#routingMesh.includes(networkId) &&
      (subnets?.contains(address) ?? (known.includes(network) || known.includes(networkId)));
  }

  async #findOwnNetworks(signal: AbortSignal): Promise<string[] | undefined> {
    for (const name of await ownContainerNames()) {
      const target = `/containers/${encodeURIComponent(name)}/json`;
      try {
        const endpoints = endpointsOf(await this.engine.get<Container>(target, signal));
        // With the network of the host or of another container, it has no address of its own.
        return endpoints.flatMap(({ address, networkId }) => (address ? networkId : []));
      } catch (error) {
        if (!(error instanceof EngineRefusal && [403, 404].includes(error.status))) throw error;
      }
    }
    return undefined;
  }

  async #refreshSwarm(signal: AbortSignal): Promise<void> {
    type Info = { Swarm?: { LocalNodeState?: string; ControlAvailable?: boolean } };
    const { Swarm } = await this.engine.get<Info>('/info', signal);
    const state = Swarm?.LocalNodeState ?? '';
    // After a restart, a node takes a moment to join again, while its services run on.
    if (['pending', 'error', 'locked'].includes(state)) throw new Error(`its state is ${state}`);
    const isManager = state === 'active' && Swarm?.ControlAvailable !== false;
    if (!isManager) [this.#services, this.#configs] = [[], []];
    if (state !== 'active') return;
    await this.#tolerate('networks', async () => {
      const networks = await this.#list<{ Id: string; Ingress?: boolean }>('/networks', signal);
      this.#routingMesh = networks.flatMap(({ Id, Ingress }) => (Ingress ? Id : []));
    });
    if (!isManager) return;
    await this.#tolerate('services', async () => {
      const services = await this.#list<SwarmObject>('/services', signal);
      const tasks = this.#options.proxiesTasks
        ? await this.#list<Task>(`/tasks?filters=${RUNNING_TASKS}`, signal)
        : [];
      const running = tasks.filter(({ Status }) => Status?.State === 'running');
      [this.#services, this.#tasks] = [services, Map.groupBy(running, (task) => task.ServiceID)];
    });
    await this.#tolerate('configs', async () => {
      const configs = await this.#list<SwarmObject>('/configs', signal);
      this.#configs = await Array.fromAsync(
        configs.filter(({ Spec }) => Object.hasOwn(Spec.Labels ?? {}, this.#options.labelPrefix)),
        ({ ID }) => this.engine.get<SwarmObject>(`/configs/${encodeURIComponent(ID)}`, signal),
      );
    });
  }

  async #list<T>(target: string, signal: AbortSignal): Promise<T[]> {
    const list = await this.engine.get<T[] | null>(target, signal);
    if (list === null || Array.isArray(list)) return list ?? [];
    throw new Error(`GET ${target} gave no list`);
  }

  /** A proxy in front of Docker's socket often lets only some calls through. */
  async #tolerate(what: string, read: () => Promise<void>): Promise<void> {
    await read().catch((error: unknown) => {
      if (Object(error).name === 'AbortError') return;
      const fields = { engine: this.engine.host, error: messageOf(error) };
      this.problems.report('warn', `cannot read ${what}; keeping what was known`, fields);
    });
  }
}
