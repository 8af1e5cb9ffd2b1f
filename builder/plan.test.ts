import { existsSync } from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import core from '../package.json' with { type: 'json' };
import { Npm } from '../registry/npm.ts';
import { readLock } from './lock.ts';
import { install } from './packages/install.ts';
import { temporaryFolder } from './packages/sources.ts';
import { plan } from './plan.ts';

// tsddy 0.1.0 wrote this lock, and left the plugin's data file out of its hash.
const cwd = path.join(import.meta.dirname, 'fixtures/lock-of-0.1.0');
const around = { cwd, npm: new Npm(cwd) };
const lock = await readLock(path.join(cwd, 'modules.lock'));

test('a lock of 0.1.0 keeps its plugins, and the first-party ones get their own libraries', async () => {
  await using scratch = await temporaryFolder();
  vi.stubEnv('TSBUILD_CACHE', path.join(scratch.path, 'cache'));
  onTestFinished(() => void vi.unstubAllEnvs());
  const { plugins } = await plan({ update: ['tsddy'] }, lock, around);
  expect(plugins.stamp).toEqual(lock.plugins.stamp);
  expect(plugins['@tsddy/dns-desec'].version).toBe(core.version);
  await install(plugins, 'linux-x64', scratch.path, around);
  for (const library of ['stamp/node_modules/ms', '@tsddy/storage-redis/node_modules/ioredis'])
    expect(existsSync(path.join(scratch.path, 'node_modules', library))).toBe(true);
});

test('--frozen says which tsddy an earlier lock needs', async () => {
  await expect(plan({ frozen: true }, lock, around)).rejects.toThrow('the lock is for tsddy 0.1.0');
});
