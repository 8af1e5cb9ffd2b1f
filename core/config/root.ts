import { field, type ConfigOf } from '../../sdk/index.ts';

export const MOST_WORKERS = 64;

/** The top level of a config. `admin` and `logging` are the configs of the modules of those IDs. */
export const rootSchema = field.object({
  admin: { type: 'object' },
  logging: { type: 'object' },
  storage: { type: 'object' },
  apps: { type: 'object' },
  workers: { type: 'integer', minimum: 0, maximum: MOST_WORKERS },
});

export type RootConfig = ConfigOf<typeof rootSchema>;
