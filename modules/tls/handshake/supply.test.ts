import { expect, test } from 'vitest';
import { makeAuthority } from '../../../test/support/certificates.ts';
import { Supply } from './supply.ts';

/** A supply that has been offered one certificate, which a change has since outdated. */
async function outdatedSupply(lifetime) {
  const { cert } = await (await makeAuthority()).issue('a.test', { lifetime });
  const offerOf = (id) => ({ certificates: [{ id, chain: cert }], until: Infinity });
  const [questions, changes] = [[], new Map([[0, 0]])];
  const desk = {
    offer: () => new Promise((resolve) => questions.push((id) => resolve(offerOf(id)))),
  };
  const supply = new Supply(desk, changes, {});
  const served = async () =>
    (await supply.forHandshake({ serverName: 'a.test' }, {}, '')).certificates[0].id;
  const first = served();
  questions.pop()('old');
  await first;
  changes.set(0, 1);
  return { served, questions };
}

test('the last offer serves while the main thread is silent, which is asked once', async () => {
  const { served, questions } = await outdatedSupply(3_600_000);
  expect([await served(), await served()]).toEqual(['old', 'old']);
  expect(questions).toHaveLength(1);
  questions[0]('new');
  await expect.poll(served).toBe('new');
});

test('an expired certificate does not', async () => {
  const { served, questions } = await outdatedSupply(1);
  const [waiting, other] = [served(), await outdatedSupply(3_600_000)];
  // By now the patience of both has run out.
  await other.served();
  questions[0]('new');
  expect(await waiting).toBe('new');
});
