import type { Module, RegisteredModule } from '../../../sdk/index.ts';

/** An ID without its last label; empty for an app. */
export const namespaceOf = (id: string): string => id.split('.').slice(0, -1).join('.');

export const nameOf = (id: string): string => id.slice(id.lastIndexOf('.') + 1);

/** The words that start a module's lines in a Caddyfile. */
export const caddyfileWords = ({ caddyfile }: Module) => ({
  directives: caddyfile.flatMap(({ directive }) => directive ?? []),
  global_options: caddyfile.flatMap((syntax) => ('option' in syntax && syntax.option) || []),
});

/** A module as JSON. The first four fields are those of Caddy's `list-modules --json`. */
export const moduleFacts = (module: RegisteredModule) => ({
  module_name: module.id,
  module_type: module.standard ? 'standard' : 'non-standard',
  version: `v${module.version}`,
  package_url: module.package,
  id: module.id,
  package: module.package,
  description: module.description,
  ...caddyfileWords(module),
  schema: module.schema,
});
