export * from './error.ts';
export * from './handler.ts';
export * from './headers.ts';
export * from './namespaces.ts';
export * from './request.ts';
export * from './response.ts';
