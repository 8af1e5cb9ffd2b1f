import { formatAddress } from '../../sdk/index.ts';
import { setSocketMode } from '../listeners/bind.ts';
import type { Listeners } from '../listeners/listeners.ts';
import { sumMetrics } from '../metrics.ts';
import type { Thread } from '../thread.ts';
import { allocateCounters } from './counters.ts';
import type { MainCalls } from './protocol.ts';
import { invoke } from './rpc.ts';
import type { Workers } from './workers.ts';

interface Parts {
  readonly thread: Thread;
  readonly workers: Workers;
  readonly listeners: Listeners;
}

/** What the main thread does for the modules of all threads. */
export function mainCalls(parts: Parts): MainCalls {
  const find = (config: number) => parts.thread.scopes.get(config);
  const need = (config: number) => {
    const scope = find(config);
    if (!scope) throw new Error('this config is no longer running');
    return scope;
  };
  return {
    counters(config, key, length) {
      const { counters, leases } = need(config);
      return counters.getOrInsertComputed(key, () =>
        parts.thread.pool.lease(leases, `counters ${key}`, () => allocateCounters(length)),
      );
    },

    leased(config, phase, keys) {
      const leases = find(config)?.leasesOf(phase);
      return leases ? keys.filter((key) => parts.thread.pool.isLeased(leases, key)) : [];
    },

    callSingleton: (config, key, method, args) =>
      invoke(find(config)?.callables.get(key), method, args),

    async callEveryThread(config, key, method, args) {
      const [own, others] = await Promise.all([
        invoke(find(config)?.callables.get(key), method, args),
        parts.workers.poll(({ calls }) => calls.callLocal(config, key, method, args)),
      ]);
      return [own, ...others.flatMap((result) => result)];
    },

    async emit(config, origin, name, data) {
      const scope = find(config) ?? parts.thread.active;
      return scope?.events.dispatch(origin, name, data) ?? { aborted: false };
    },

    async listen(config, address, onWorker) {
      const scope = need(config);
      const { leases, workerAddresses } = scope;
      const key = formatAddress(address);
      const { bound } = await parts.thread.pool.lease(
        leases,
        `listener ${key}`,
        () => parts.listeners.open(address),
        (listener) => listener.close(),
      );
      if (onWorker) workerAddresses.add(key);
      else await setSocketMode(address);
      if (parts.thread.active === scope) parts.thread.acceptor?.refresh();
      return bound;
    },

    startReserve: async () => parts.workers.onLoad?.(),

    async collectMetrics() {
      const fromWorkers = await parts.workers.snapshotMetrics();
      return sumMetrics([...parts.thread.snapshotMetrics(), ...fromWorkers]);
    },
  };
}
