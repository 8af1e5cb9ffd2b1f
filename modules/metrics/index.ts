import { definePlugin } from '../../sdk/index.ts';

/** Prometheus metrics. */
export default definePlugin({ modules: [] });
