import { loadPatternCompiler, type Config } from 'tsddy/sdk';
import { Conversion } from './conversion.ts';
import { Scope } from './scope.ts';
import { loadedCertificates } from './servers/tls.ts';
import { httpServers } from './servers/http-servers.ts';
import { review } from './syntax/catalog.ts';
import { refuse, type Directive } from './syntax/directive.ts';
import { readConfig } from './syntax/includes.ts';

export async function adapt(text: string, file: string): Promise<Config> {
  const top = readConfig(text, file);
  const isWhole = top.some(({ name }) => name === 'http' || name === 'events');
  const start = { file, line: 1 };
  const main: Directive = { name: isWhole ? 'main' : 'http', args: [], block: top, source: start };
  const [http = main, second] = top.filter(({ name }) => name === 'http');
  if (second) throw refuse(second, 'there is more than one http block');

  const conversion = new Conversion(http, isWhole, await loadPatternCompiler());
  review(main, conversion);
  const sites = new Scope(http).children('server');
  if (sites.length === 0) throw refuse(http, 'the config has no server block for HTTP');
  const servers = httpServers(sites, conversion);
  const certificates = loadedCertificates(sites, conversion);
  const tls = certificates.length > 0 && { tls: { certificates: { load_files: certificates } } };
  const json = { apps: { http: { servers }, ...tls } };
  return { json, warnings: conversion.warnings, locate: (path) => conversion.locate(json, path) };
}
