import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MaybePromise, Storage } from '../../sdk/index.ts';
import type { Checks, DefineTest } from './contract.ts';

interface Subject {
  readonly storage: Storage;
  /** A second server's view of the same data. */
  readonly peer: Storage;
  /** A prefix that no other check uses. */
  readonly top: string;
}

const bytes = (text: string) => Buffer.from(text);
const text = (value: Uint8Array | undefined) => value && Buffer.from(value).toString();

async function fill({ storage, top }: Subject, ...keys: string[]): Promise<void> {
  for (const key of keys) await storage.store(`${top}/${key}`, bytes(key));
}

async function listed({ storage, top }: Subject, below: string, recursive = false) {
  const keys = await storage.list(top + below, { recursive });
  return keys.map((key) => key.replace(`${top}/`, '~/'));
}

const CHECKS: Checks<Subject> = {
  async 'a stored value comes back byte for byte, on another server too'({ storage, peer, top }) {
    const values = [
      Buffer.from(Array.from({ length: 256 }, (_, i) => i)),
      Buffer.alloc(0),
      randomBytes(300_000),
    ];
    for (const value of values) {
      await storage.store(`${top}/key`, value);
      const loaded = await peer.load(`${top}/key`);
      assert.ok(loaded && value.equals(loaded), `${value.length} bytes came back changed`);
    }
  },
  async 'a missing key has no value, no stat and nothing below it'({ storage, top }) {
    assert.equal(await storage.load(`${top}/none`), undefined);
    assert.equal(await storage.stat(`${top}/none`), undefined);
    assert.deepEqual(await storage.list(`${top}/none`), []);
    await storage.delete(`${top}/none`);
  },
  async 'stat tells values from prefixes'(subject) {
    const { storage, top } = subject;
    await fill(subject, 'a/bc');
    const value = await storage.stat(`${top}/a/bc`);
    assert.deepEqual([value?.key, value?.size, value?.isValue], [`${top}/a/bc`, 4, true]);
    assert.ok(
      Math.abs(Date.now() - Number(value?.modified)) < 300_000,
      'modified is not about now',
    );
    assert.equal((await storage.stat(`${top}/a`))?.isValue, false);
    assert.equal(await storage.stat(`${top}/a/b`), undefined);
    assert.equal(await storage.load(`${top}/a`), undefined);
  },
  async 'list gives whole keys, sorted, one level or all values'(subject) {
    await fill(subject, 'b/2', 'b/1/x', 'a', 'bb/3');
    assert.deepEqual(await listed(subject, ''), ['~/a', '~/b', '~/bb']);
    assert.deepEqual(await listed(subject, '/b'), ['~/b/1', '~/b/2']);
    assert.deepEqual(await listed(subject, '', true), ['~/a', '~/b/1/x', '~/b/2', '~/bb/3']);
    assert.ok((await subject.storage.list('')).includes(subject.top), 'the top lacks a prefix');
  },
  async 'delete removes a key and those below it, and no neighbour'(subject) {
    await fill(subject, 'a/1', 'a/2/x', 'ab/1', 'c');
    await subject.storage.delete(`${subject.top}/a`);
    await subject.storage.delete(`${subject.top}/c`);
    assert.deepEqual(await listed(subject, '', true), ['~/ab/1']);
  },
  async 'no character of a key acts as a pattern'(subject) {
    const names = ['a%', 'a_', 'a[b]', 'ab', "a'b", 'me@example.com', 'a+b c', 'é'];
    await fill(subject, ...names.map((name) => `${name}/x`));
    for (const name of names) {
      assert.deepEqual(await listed(subject, `/${name}`, true), [`~/${name}/x`]);
    }
    for (const name of ['a%', 'a_', 'a[b]']) await subject.storage.delete(`${subject.top}/${name}`);
    assert.equal(text(await subject.storage.load(`${subject.top}/ab/x`)), 'ab/x');
  },
  async 'a reader never sees part of a value'({ storage, peer, top }) {
    const values = ['a', 'b', 'c'].map((letter, i) => letter.repeat(50_000 * (i + 1)));
    await storage.store(`${top}/key`, bytes('a'.repeat(50_000)));
    const rounds = [...values, ...values, ...values].map(async (value) => {
      const [, seen] = await Promise.all([
        storage.store(`${top}/key`, bytes(value)),
        peer.load(`${top}/key`),
      ]);
      assert.ok(values.includes(text(seen) ?? ''), 'a value was torn');
    });
    await Promise.all(rounds);
  },
  async 'a lock has one holder at a time, within a server and across servers'({
    storage,
    peer,
    top,
  }) {
    let holders = 0;
    const turns = [storage, peer, storage].map(async (each) => {
      const lock = await each.lock(top);
      const together = ++holders;
      await sleep(30);
      holders--;
      await lock.release();
      return together;
    });
    assert.deepEqual(await Promise.all(turns), [1, 1, 1]);
  },
  async 'locks of different names do not wait for each other'({ storage, peer, top }) {
    const first = await storage.lock(`${top}_one`);
    const second = peer.lock(`${top}_two`, { signal: AbortSignal.timeout(8000) });
    await assert.doesNotReject(second).finally(() => first.release());
    await (await second).release();
  },
  async 'an aborted wait rejects, and takes no lock'({ storage, peer, top }) {
    const held = await storage.lock(top);
    await assert.rejects(peer.lock(top, { signal: AbortSignal.timeout(50) }));
    await held.release();
    await assert.rejects(peer.lock(top, { signal: AbortSignal.abort() }));
    await (await storage.lock(top, { signal: AbortSignal.timeout(8000) })).release();
  },
};

/**
 * Defines the tests that every storage must pass. `open` gives two instances on the same data, as
 * two servers of a cluster have. Each test works under a random prefix and removes it.
 */
export function storageContract(
  test: DefineTest,
  open: () => MaybePromise<readonly [Storage, Storage]>,
): void {
  for (const [name, check] of Object.entries(CHECKS)) {
    test(name, async () => {
      const [storage, peer] = await open();
      const top = `contract-${randomBytes(6).toString('hex')}`;
      await check({ storage, peer, top }).finally(() => storage.delete(top));
    });
  }
}
