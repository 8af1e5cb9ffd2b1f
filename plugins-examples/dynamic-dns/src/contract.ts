import type { Namespace } from 'tsddy/sdk';

/** What the app is looking for. */
export interface AddressQuery {
  readonly versions: readonly (4 | 6)[];
  /** Whether the config wants an address. `otherwise` decides where it names no range for it. */
  wants(address: string, otherwise?: boolean): boolean;
  readonly signal: AbortSignal;
}

/** `dynamic_dns.ip_sources.*`: finds this machine's addresses. Called on the main thread. */
export interface AddressSource {
  /** The app drops those that it does not want. With none left, or an error, it asks the next. */
  addresses(query: AddressQuery): Promise<readonly string[]>;
}

declare module 'tsddy/sdk' {
  interface Namespaces {
    'dynamic_dns.ip_sources': AddressSource;
  }
}

export const sourceNamespace: Namespace = {
  name: 'dynamic_dns.ip_sources',
  description: "Find this machine's addresses for dynamic DNS.",
  key: 'source',
  methods: ['addresses'],
};
