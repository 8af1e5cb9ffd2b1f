import { definePlugin } from '../../../../sdk/index.ts';

/** ACME, as a client and as a server. */
export default definePlugin({ modules: [] });
