import type { MaybePromise } from './module.ts';
import type { PlaceholderScope } from './placeholders.ts';

/** Something that happened in the server. */
export interface ServerEvent {
  readonly id: string;
  /**
   * Such as `cert_obtained`. The core emits `started` after each load, `replaced` when an upgrade
   * has moved the server to another process, and `stopping`.
   */
  readonly name: string;
  readonly time: Date;
  /** The ID of the module that emitted it; empty for the core. */
  readonly origin: string;
  readonly data: Readonly<Record<string, unknown>>;
}

/** Reacts to an event. `abort` skips later listeners and asks the emitter not to go on. */
export type ServerEventListener = (event: ServerEvent) => MaybePromise<void | 'abort'>;

/** Events are emitted on any thread and heard once, on the main thread. */
export interface Events {
  /** Runs the listeners in order. One that throws is logged; the promise never rejects. */
  emit(name: string, data?: Record<string, unknown>): Promise<{ aborted: boolean }>;
  /** Listens, for as long as this config lives, to one event, or to all with `*`. */
  on(name: string, listener: ServerEventListener): void;
}

/** `events.handlers.*`: what the app `events` runs for a subscription. Called on the main thread. */
export interface EventHandler {
  /** `scope` has the `{event.*}` placeholders. The emitter waits for the result. */
  handle(event: ServerEvent, scope: PlaceholderScope): MaybePromise<void | 'abort'>;
}
