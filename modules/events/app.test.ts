import { expect, test } from 'vitest';
import { startServer } from '../../test/kit/index.ts';
import { pluginOf } from '../../test/support/sites.ts';

test('handlers hear the events and modules that they subscribe to, and can abort', async () => {
  const heard = [];
  let events;
  const plugin = pluginOf({
    source: (_, ctx) => (({ events } = ctx), {}),
    'events.handlers.note': ({ text, result }, ctx) => ({
      handle: (_, scope) => (heard.push(ctx.placeholders(text)(scope)), result),
    }),
  });
  const note = (text, result) => [{ handler: 'note', text, result }];
  const subscriptions = [
    { modules: ['source'], handlers: note('{event.module} {event.name} {event.data.who}') },
    { modules: ['sour'], handlers: note('never') },
    { events: ['knock'], handlers: note('aborting', 'abort') },
    { events: ['knock', 'ring'], handlers: note('last') },
  ];
  await using _ = await startServer(
    { apps: { source: {}, events: { subscriptions } } },
    { plugins: [plugin] },
  );
  expect(await events.emit('knock', { who: '{event.id}' })).toEqual({ aborted: true });
  expect(await events.emit('ring', { who: 'me' })).toEqual({ aborted: false });
  expect(heard).toEqual(['source knock {event.id}', 'aborting', 'source ring me', 'last']);
});
