// upstream blocks, and the addresses that stand in for one.
import type { ModuleConfig } from 'tsddy/sdk';
import type { Conversion } from '../conversion.ts';
import { literal } from '../json/routes.ts';
import { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { integer, parameters, seconds } from '../syntax/units.ts';

const PARAMETERS = ['weight', 'backup', 'down', 'max_conns', 'max_fails', 'fail_timeout'];

export const upstreamBlocks = ({ http }: Conversion) => new Scope(http).children('upstream');

function dial(at: Directive, address: string, port: number | undefined): string {
  if (address.startsWith('unix:')) return literal(`unix/${address.slice('unix:'.length)}`);
  if (/:\d+$/.test(address)) return literal(address);
  if (!port) throw refuse(at, `"${address}" has no port and is not the name of an upstream block`);
  return literal(`${address}:${port}`);
}

function memberOf(at: Directive, conversion: Conversion) {
  const [address = '', ...words] = at.args;
  const options = parameters(words);
  for (const name of options.keys()) {
    if (!PARAMETERS.includes(name)) conversion.warn(at, `"${name}" has no effect`);
  }
  const number = (name: string, fallback: string) => integer(at, options.get(name) ?? fallback);
  const upstream = { dial: dial(at, address, 80), max_requests: number('max_conns', '0') };
  return {
    at,
    upstream: conversion.from(at, upstream),
    isBackup: options.has('backup'),
    isDown: options.has('down'),
    weight: number('weight', '1'),
    passive: {
      max_fails: number('max_fails', '1'),
      fail_duration: `${seconds(at, options.get('fail_timeout') ?? '10')}s`,
    },
  };
}

function hashPolicy(at: Directive, conversion: Conversion): ModuleConfig | undefined {
  const [key = ''] = at.args;
  const [, family, name = ''] = /^\$(http|arg)_(\w+)$/.exec(key) ?? [];
  if (family === 'http') return { policy: 'header', field: name.replaceAll('_', '-') };
  if (family === 'arg') return { policy: 'query', key: name };
  if (/^\$(request_)?uri$/.test(key)) return { policy: 'uri_hash' };
  if (/^\$(binary_)?remote_addr$/.test(key)) return { policy: 'ip_hash' };
  conversion.warn(at, `a hash of ${key} is not supported; the servers take turns`);
  return undefined;
}

function group(block: Scope, conversion: Conversion): ModuleConfig {
  const members = block.own('server').map((at) => memberOf(at, conversion));
  const primary = members.filter(({ isBackup, isDown }) => !isBackup && !isDown);
  const backups = members.filter(({ isBackup, isDown }) => isBackup && !isDown);
  const hasFailover = primary.length <= 1;
  const used = hasFailover ? [...primary, ...backups] : primary;
  const [first] = used;
  if (!first) throw refuse(block.directive, 'this upstream has no server that is up');
  for (const { at, passive } of [...primary, ...backups]) {
    if (JSON.stringify(passive) === JSON.stringify(first.passive)) continue;
    conversion.warn(at, "the first server's max_fails and fail_timeout apply to this one too");
  }
  for (const { at } of hasFailover ? [] : backups) {
    conversion.warn(at, 'a backup for more than one server is not supported; it is left out');
  }
  const upstreams = used.map(({ upstream }) => upstream);
  if (used.length === 1) return { upstreams };

  const method = block.one('least_conn', 'ip_hash', 'random', 'hash');
  const chosen =
    method?.name === 'hash' ? hashPolicy(method, conversion) : method && { policy: method.name };
  const weights = used.map(({ weight }) => weight);
  if (method && chosen && new Set(weights).size > 1) {
    conversion.warn(method, `weights have no effect with "${method.name}"`);
  }
  const inTurn = { policy: 'weighted_round_robin', weights };
  const selection_policy = hasFailover ? { policy: 'first' } : (chosen ?? inTurn);
  return {
    upstreams,
    load_balancing: { selection_policy, retries: used.length - 1 },
    ...(first.passive.max_fails > 0 && { health_checks: { passive: first.passive } }),
  };
}

/** The part of a `reverse_proxy` that says where requests go. */
export function backends(conversion: Conversion, at: Directive, address: string, port?: number) {
  const block = conversion.upstreams.get(address);
  if (!block) return { upstreams: [{ dial: dial(at, address, port) }] };
  return group(new Scope(block, new Scope(conversion.http)), conversion);
}
