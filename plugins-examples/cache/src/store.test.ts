import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Store } from './store.ts';

const SIZE = 2 ** 20;

function newStore() {
  let holds = 0;
  const store = new Store(new SharedArrayBuffer(SIZE), {
    hold: () => ++holds,
    release: () => holds--,
  });
  return Object.assign(store, {
    add: (key, body) => store.put(key, { key }, [body], store.ticket(key)),
    bodyOf(record) {
      const loan = record && store.borrow(record, 0, record.length);
      loan?.giveBack();
      return loan?.bytes;
    },
  });
}

test('a key gives its latest body or nothing, however often the ring comes round', async () => {
  const step = fc.record({ key: fc.nat(30).map(String), size: fc.option(fc.nat(200_000)) });
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 100, maxLength: 200 }),
    async (steps) => {
      const [store, model] = [newStore(), new Map()];
      for (const [number, { key, size }] of steps.entries()) {
        if (size !== null)
          await store.add(key, model.set(key, Buffer.alloc(size, number)).get(key));
        for (const each of [key, String(number % 30)]) {
          const body = store.bodyOf(store.find(each));
          const mayBeGone = each !== key || size === null;
          expect(body ? body.equals(model.get(each)) : mayBeGone).toBe(true);
        }
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 10 });
});

test('what is used stays, and the rest makes room, also when all bodies are empty', async () => {
  const store = newStore();
  await store.add('used', Buffer.from('kept'));
  await store.add('unused', Buffer.from('lost'));
  const unused = store.find('unused');
  for (let number = 0; number < 3000; number++) {
    await store.add(`${number} ${'key'.repeat(300)}`, Buffer.alloc(0));
    expect(String(store.bodyOf(store.find('used')))).toBe('kept');
  }
  expect([store.find('unused'), store.bodyOf(unused)]).toEqual([undefined, undefined]);
});

test('a purge keeps out what was being fetched, and follows a record that has moved', async () => {
  const store = newStore();
  const ticket = store.ticket('late');
  await store.beginPurge();
  await store.put('late', {}, [], ticket);
  await store.add('moved', Buffer.from('a'));
  const found = store.find('moved');
  await store.add('moved', Buffer.from('a'));
  store.purge(found, () => true);
  expect([store.find('late'), store.find('moved')]).toEqual([undefined, undefined]);
});
