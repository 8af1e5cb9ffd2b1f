import { definePlugin } from '../../../sdk/index.ts';
import adapter from './adapter.ts';
import fmt from './fmt.ts';

/** The Caddyfile. */
export default definePlugin({ modules: [adapter, fmt] });
