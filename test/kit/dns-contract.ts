import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import type { DnsProvider, DnsRecord, MaybePromise } from '../../sdk/index.ts';
import type { Checks, DefineTest } from './contract.ts';

/** A provider, and a zone that it may change. */
export interface DnsContractSubject {
  readonly provider: DnsProvider;
  readonly zone: string;
}

/** Options of `dnsContract`. */
export interface DnsContractOptions {
  /** For a host that keeps just one TXT value for a zone: only what that allows is checked. */
  readonly singleRecord?: boolean;
}

interface Subject extends DnsContractSubject {
  /** A name that no other check uses. */
  readonly name: string;
}

const txt = (name: string, ...values: string[]): DnsRecord[] =>
  values.map((data) => ({ name, type: 'TXT', data }));

async function valuesAt({ provider, zone, name }: Subject, type = 'TXT'): Promise<string[]> {
  const records = await provider.get(zone);
  return records
    .flatMap((each) => (each.name === name && each.type === type ? [each.data] : []))
    .sort();
}

const BASIC_CHECKS: Checks<Subject> = {
  async 'a record can be added, read and deleted, and doing so twice is no error'(subject) {
    const { provider, zone, name } = subject;
    await provider.append(zone, txt(name, 'one'));
    await provider.append(zone, txt(name, 'one'));
    assert.deepEqual(await valuesAt(subject), ['one']);
    await provider.delete(zone, txt(name, 'one'));
    await provider.delete(zone, txt(name, 'one'));
    assert.deepEqual(await valuesAt(subject), []);
  },
  async 'an aborted call rejects'({ provider, zone, name }) {
    await assert.rejects(async () =>
      provider.append(zone, txt(name, 'one'), { signal: AbortSignal.abort() }),
    );
  },
};

const FULL_CHECKS: Checks<Subject> = {
  async 'append and delete leave the other values of a name alone'(subject) {
    const { provider, zone, name } = subject;
    await provider.append(zone, txt(name, 'one'));
    await provider.append(zone, txt(name, 'two', 'three'));
    await provider.delete(zone, txt(name, 'two', 'absent'));
    assert.deepEqual(await valuesAt(subject), ['one', 'three']);
  },
  async 'calls that overlap lose nothing, as for a name and its wildcard'(subject) {
    const { provider, zone, name } = subject;
    await Promise.all(['a', 'b', 'c'].map((value) => provider.append(zone, txt(name, value))));
    assert.deepEqual(await valuesAt(subject), ['a', 'b', 'c']);
    await Promise.all(['a', 'c'].map((value) => provider.delete(zone, txt(name, value))));
    assert.deepEqual(await valuesAt(subject), ['b']);
  },
  async 'set replaces the records of one name and type only'(subject) {
    const { provider, zone, name } = subject;
    const address = (data: string) => ({ name, type: 'A', data });
    await provider.append(zone, [...txt(name, 'kept'), address('192.0.2.1'), address('192.0.2.2')]);
    await provider.set(zone, [address('192.0.2.2'), address('192.0.2.3')]);
    assert.deepEqual(await valuesAt(subject, 'A'), ['192.0.2.2', '192.0.2.3']);
    assert.deepEqual(await valuesAt(subject), ['kept']);
  },
  async 'text comes back as it was, however long and whatever it holds'(subject) {
    const values = [String.raw`a "quoted" \ text; <&>`, 'x'.repeat(300)];
    await subject.provider.append(subject.zone, txt(subject.name, ...values));
    assert.deepEqual(await valuesAt(subject), values);
  },
  async 'the zone itself is named @'({ provider, zone, name }) {
    await provider.append(zone, txt('@', name));
    const values = await valuesAt({ provider, zone, name: '@' });
    await provider.delete(zone, txt('@', name));
    assert.ok(values.includes(name), 'the record is not at @');
  },
  async 'a zone that does not exist is an error that names it'({ provider, name }) {
    await assert.rejects(
      async () => provider.append('absent.invalid', txt(name, 'one')),
      /absent\.invalid/,
    );
  },
};

/** Defines the tests that every DNS provider must pass. Each removes the records that it added. */
export function dnsContract(
  test: DefineTest,
  open: () => MaybePromise<DnsContractSubject>,
  { singleRecord = false }: DnsContractOptions = {},
): void {
  for (const [title, check] of Object.entries({
    ...BASIC_CHECKS,
    ...(!singleRecord && FULL_CHECKS),
  })) {
    test(title, async () => {
      const { provider, zone } = await open();
      const name = singleRecord ? '@' : `_contract.${randomBytes(6).toString('hex')}`;
      try {
        await check({ provider, zone, name });
      } finally {
        const left = (await provider.get(zone)).filter((record) => record.name === name);
        if (!singleRecord && left.length > 0) await provider.delete(zone, left);
      }
    });
  }
}
