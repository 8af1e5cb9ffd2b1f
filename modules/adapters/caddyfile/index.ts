import { definePlugin } from '../../../sdk/index.ts';
import adapter from './adapter.ts';

/** The Caddyfile. */
export default definePlugin({ modules: [adapter] });
