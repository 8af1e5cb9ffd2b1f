import type { Context } from 'tsddy/sdk';
import type { Push } from './push.ts';

/** A deploy as the admin API and events give it. Times are in ISO 8601. */
export interface Deploy extends Push {
  readonly id: string;
  readonly folder: string;
  status: 'waiting' | 'running' | 'succeeded' | 'failed' | 'cancelled';
  /** How many pushes it stands for. */
  pushes: number;
  readonly queued_at: string;
  started_at?: string;
  finished_at?: string;
  error?: string;
}

const MOST_DEPLOYS = 100;

/** The latest deploys, newest first. */
export class History {
  readonly deploys: Deploy[] = [];

  add(deploy: Deploy): void {
    this.deploys.unshift(deploy);
    this.deploys.splice(MOST_DEPLOYS);
  }
}

const newHistory = () => new History();

/** The server's one history, which outlives reloads. Main thread only. */
export const historyOf = (ctx: Context) => ctx.pool('history', newHistory);
