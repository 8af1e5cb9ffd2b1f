export * from './dns/lookup.ts';
export * from './dns/provider.ts';
export * from './dns/record-sets.ts';
export * from './dns/records.ts';
export * from './dns/txt.ts';
export * from './dns/web-api.ts';
