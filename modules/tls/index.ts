import { definePlugin } from '../../sdk/index.ts';
import { namespaces } from './namespaces.ts';

/** TLS, its certificates, and the private CA. */
export default definePlugin({ namespaces, modules: [] });
