import { definePlugin } from '../../sdk/index.ts';
import endpoint from './endpoint.ts';
import handler from './handler.ts';

/** Prometheus metrics. */
export default definePlugin({ modules: [endpoint, handler] });
