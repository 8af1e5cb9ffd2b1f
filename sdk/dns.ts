export * from './dns/lookup.ts';
export * from './dns/provider.ts';
