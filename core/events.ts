import { randomUUID } from 'node:crypto';
import type { Logger, ServerEventListener } from '../sdk/index.ts';

/** The event listeners of one config. Only the main thread's bus is ever dispatched to. */
export class EventBus {
  readonly #listeners: { name: string; listener: ServerEventListener; log: Logger }[] = [];

  /** `log` takes the listener's failures. */
  on(name: string, listener: ServerEventListener, log: Logger): void {
    this.#listeners.push({ name, listener, log });
  }

  async dispatch(origin: string, name: string, data: Record<string, unknown> = {}) {
    const event = { id: randomUUID(), name, time: new Date(), origin, data };
    for (const each of this.#listeners) {
      if (each.name !== name && each.name !== '*') continue;
      try {
        if ((await each.listener(event)) === 'abort') return { aborted: true };
      } catch (error) {
        each.log.error('an event listener failed', { event: name, error });
      }
    }
    return { aborted: false };
  }
}
