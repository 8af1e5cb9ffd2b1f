// Wires the core. Each thread of a server has a container, and each config on it a child of that.
// The services themselves take what they need as arguments and know nothing of containers.
import 'reflect-metadata/lite';
import type { WorkerOptions } from 'node:worker_threads';
import {
  container,
  instanceCachingFactory,
  type DependencyContainer,
  type InjectionToken,
} from 'tsyringe';
import { readLimits, type Host, type LoggingApp, type Remote } from '../sdk/index.ts';
import type { Build } from './build.ts';
import { ModuleContext } from './context.ts';
import { Generation } from './generation.ts';
import { Listeners } from './listeners/listeners.ts';
import { Loader } from './loader.ts';
import { youngGenerationMib } from './memory/limits.ts';
import { Scope, type ScopeSetup } from './scope.ts';
import { Thread } from './thread.ts';
import { mainCalls } from './threads/main-side.ts';
import type { Handover, MainCalls } from './threads/protocol.ts';
import { invoke, methodProxy } from './threads/rpc.ts';
import { allocateVitals } from './threads/vitals.ts';
import { WorkerHandle } from './threads/worker-handle.ts';
import { Workers } from './threads/workers.ts';

export type Container = DependencyContainer;

const MAIN_CALLS: InjectionToken<MainCalls> = Symbol('main calls');
const ROOT_CONTEXT: InjectionToken<ModuleContext> = Symbol('root context');

/** Registers a service that is made when it is first asked for, once for `services` and its children. */
function provide<T>(services: Container, token: InjectionToken<T>, create: () => T): void {
  services.register(token, { useFactory: instanceCachingFactory(create) });
}

/** The container of one thread of one server. */
export function threadContainer(
  index: number,
  host: Host,
  main: Remote<MainCalls>,
  logging?: LoggingApp,
): Container {
  const services = container.createChildContainer();
  provide(services, Thread, () => new Thread(index, host, main, logging));
  return services;
}

/** The container of a server's main thread, which also has the workers and the sockets. */
export function mainContainer(host: Host, build: Build, logging?: LoggingApp): Container {
  const main = methodProxy<Remote<MainCalls>>((method, args) => invoke(calls, method, args));
  const services = threadContainer(0, host, main, logging);
  const get = services.resolve.bind(services);
  const spawn = build.spawnWorker;
  const vitals = allocateVitals();

  function startWorker(index: number, count: number): WorkerHandle {
    if (!spawn) throw new Error('this server cannot start workers');
    const listeners = get(Listeners);
    const setup = { index, directories: host.directories, vitals };
    const resourceLimits = { maxYoungGenerationSizeMb: youngGenerationMib(readLimits(), count) };
    const start = (options: WorkerOptions) => spawn({ ...options, resourceLimits });
    const take = ({ claimants, socket }: Handover) => listeners.take(claimants, socket);
    const worker = new WorkerHandle(start, setup, { calls, take });
    listeners.introduce(worker);
    return worker;
  }
  provide(services, Workers, () => new Workers(startWorker));
  provide(
    services,
    Listeners,
    () => new Listeners(get(Thread), spawn && get(Workers), build.bindTcp),
  );
  provide(services, MAIN_CALLS, () =>
    mainCalls({ thread: get(Thread), workers: get(Workers), listeners: get(Listeners) }),
  );
  const calls = get(MAIN_CALLS);
  return services;
}

/** A config on the thread of `parent`, not yet provisioned. */
export function createGeneration(parent: Container, setup: ScopeSetup): Generation {
  const services = parent.createChildContainer();
  const get = services.resolve.bind(services);
  provide(services, Scope, () => new Scope(setup, get(Thread).logRoute));
  provide(services, Loader, () => new Loader(get(Thread), get(Scope)));
  provide(services, ROOT_CONTEXT, () =>
    ModuleContext.root({ thread: get(Thread), scope: get(Scope), loader: get(Loader) }),
  );
  provide(
    services,
    Generation,
    () => new Generation(get(Thread), get(Scope), get(Loader), get(ROOT_CONTEXT)),
  );
  return get(Generation);
}
