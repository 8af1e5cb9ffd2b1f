export * from './app.ts';
export * from './namespaces.ts';
