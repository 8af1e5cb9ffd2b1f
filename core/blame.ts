import { AsyncLocalStorage } from 'node:async_hooks';
import type { RegisteredModule } from '../sdk/index.ts';

export const LIFECYCLE = ['validate', 'start', 'activate', 'stop', 'drain', 'cleanup'];

/**
 * The plugin module that the running code was last called through. It follows promises and timers,
 * so it can name the owner of an error that has no stack.
 */
const running = new AsyncLocalStorage<{ package: string; module: string }>();

/** Log fields that name the plugin behind the running code, if there is one. */
export const blame = () => running.getStore();

/** Provisions a module so that whatever it sets going can be traced to it, if it is a plugin's. */
export async function traced<T>(
  module: RegisteredModule,
  methods: readonly string[],
  provision: () => T,
): Promise<Awaited<T>> {
  if (module.standard) return await provision();
  const owner = { package: module.package, module: module.id };
  const instance = await running.run(owner, provision);
  for (const name of [...methods, ...LIFECYCLE]) {
    const method: unknown = Object(instance)[name];
    if (typeof method !== 'function' || wrappers.has(method)) continue;
    const wrapper = (...args: unknown[]): unknown =>
      running.run(owner, () => method.apply(instance, args));
    wrappers.add(wrapper);
    Reflect.set(Object(instance), name, wrapper);
  }
  return instance;
}

/** A module may return one object for every config, which must not gain a wrapper each time. */
const wrappers = new WeakSet<object>();
