import { definePlugin } from '../../../sdk/index.ts';
import headers from './headers/handler.ts';
import rewrite from './rewrite/handler.ts';
import vars from './vars.ts';

/** The handlers that route, rewrite and guard requests. */
export default definePlugin({ modules: [headers, rewrite, vars] });
