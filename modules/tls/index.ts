import { definePlugin } from '../../sdk/index.ts';

/** TLS, its certificates, and the private CA. */
export default definePlugin({ modules: [] });
