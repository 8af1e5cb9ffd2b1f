import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { describe, hoard, spinBriefly, spinForEver } from './fixtures/tasks.ts';
import { WorkQueue } from './queue.ts';
import { shareThread } from './slices.ts';

/** A queue whose one place is taken until `open` is called. */
function blockedQueue(options = {}) {
  const queue = new WorkQueue({ what: 'jobs', concurrency: 1, ...options });
  const { promise, resolve: open } = Promise.withResolvers();
  const started = [];
  const run = (name, owner?, key?) => queue.run(async () => (started.push(name), name), owner, key);
  void queue.run(() => promise, {}, 'first');
  return { run, started, open };
}

test('addresses take turns, and so do the connections of an address', async () => {
  const { run, started, open } = blockedQueue();
  const jobs = ['a1', 'a1', 'a1', 'a2', 'b1', 'b1'].map((name) => run(name, { client: [...name] }));
  open();
  await Promise.all(jobs);
  expect(started).toEqual(['a1', 'b1', 'a2', 'b1', 'a1', 'a1']);
});

test('a shared job is done once, and dropped only when all its owners have left', async () => {
  const { run, started, open } = blockedQueue();
  const left = new AbortController();
  const jobs = [
    run('kept', left, 'x'),
    run('twin', {}, 'x'),
    run('dropped', left, 'y'),
    run('dropped', left, 'y'),
  ];
  left.abort('gone');
  open();
  const outcomes = await Promise.all(jobs.map((job) => job.catch(String)));
  expect([outcomes, started]).toEqual([['gone', 'kept', 'gone', 'gone'], ['kept']]);
});

test.for([
  [false, 'old'],
  [true, 'new'],
])('with fresh %s, a call that meets a running job gets the %s result', async ([fresh, result]) => {
  const { run, open } = blockedQueue({ fresh });
  const job = run('new', {}, 'first');
  open('old');
  expect(await job).toBe(result);
});

test('a crowd that asks for one fresh job costs two runs, one after the other', async () => {
  const { run, started, open } = blockedQueue({ fresh: true, concurrency: 4 });
  const left = new AbortController();
  const dropped = run('dropped', left, 'first').catch(String);
  left.abort('gone');
  const crowd = Array.from({ length: 10 }, (_, i) => run(i, {}, 'first'));
  expect([await dropped, await run('other', {}, 'x'), started]).toEqual([
    'gone',
    'other',
    ['other'],
  ]);
  open();
  expect([await Promise.all(crowd), started]).toEqual([Array(10).fill(0), ['other', 0]]);
});

test('a full queue turns away the client that fills it, not a newcomer', async () => {
  const { run, open } = blockedQueue();
  const flood = Array.from({ length: 1030 }, () =>
    run('flood', { client: ['a'] }).catch(({ status }) => status),
  );
  const newcomer = run('newcomer', { client: ['b'] });
  open();
  expect(await newcomer).toBe('newcomer');
  expect((await Promise.all(flood)).filter((outcome) => outcome === 503)).toHaveLength(7);
});

test('endless sliced work lets timers run, and ends when its owner leaves', async () => {
  const left = new AbortController();
  const rounds = [0, 0, 0];
  const works = rounds.map(async (_, index) => {
    for (; ; rounds[index]++) await shareThread(left);
  });
  await expect.poll(() => Math.min(...rounds)).toBeGreaterThan(100);
  left.abort('gone');
  expect(await Promise.all(works.map((work) => work.catch(String)))).toEqual(Array(3).fill('gone'));
});

test('a task runs on another thread, which is used again, and equal calls share a run', async () => {
  const [first, twin] = await Promise.all([describe(1, { key: 'a' }), describe(1, { key: 'a' })]);
  expect(first.threadId).not.toBe(threadId);
  expect(twin).toEqual(first);
  expect(await describe(1)).toEqual({ ...first, run: first.run + 1 });
});

test('answers and statuses get across', async () => {
  const answer = async (question) => `${question} not`;
  expect((await describe('ask', { answer })).answer).toBe('why not');
  await expect(describe('refuse')).rejects.toMatchObject({ status: 418, message: 'no' });
  await expect(describe('ask', { answer: () => () => {} })).rejects.toThrow('cloned');
});

test('a task is ended at its deadline, which its questions do not count towards', async () => {
  let wasAnswered = false;
  const answer = () => sleep(300).then(() => (wasAnswered = true));
  await expect(spinBriefly(0, { answer })).rejects.toThrow('spinning runs for over 100 ms');
  expect(wasAnswered).toBe(true);
});

test('a task that fills its heap is ended, and the process goes on', async () => {
  await expect(hoard(0)).rejects.toThrow(/hoarding takes over \d+ MiB/);
});

test('tasks whose owner has left give up their threads', async () => {
  const left = new AbortController();
  let running = 0;
  const call = { owner: left, answer: () => ++running === 2 && left.abort('gone') };
  const ends = [spinForEver(0, call), spinForEver(0, call)].map((task) => task.catch(String));
  expect(await Promise.all(ends)).toEqual(['gone', 'gone']);
  expect((await describe(1)).run).toBe(1);
});
