import {
  addUp,
  defineModule,
  field,
  type PlaceholderScope,
  type ServerEvent,
  type ModuleConfig,
} from '../../sdk/index.ts';

function scopeOf(event: ServerEvent): PlaceholderScope {
  const values = new Map<string, unknown>([
    ['event', event],
    ['event.id', event.id],
    ['event.name', event.name],
    ['event.time', event.time],
    ['event.time_unix', event.time.getTime()],
    ['event.module', event.origin],
    ['event.data', event.data],
    ...Object.entries(event.data).map(([key, value]) => [`event.data.${key}`, value] as const),
  ]);
  return { placeholder: (name) => values.get(name) };
}

const isWithin = (id: string, namespace: string) =>
  namespace === '' || `${id}.`.startsWith(`${namespace}.`);

const subscription = field.object(
  {
    events: field.strings('The names of the events. All by default.'),
    modules: field.strings('The modules or namespaces whose events count. All by default.'),
    handlers: { ...field.modules('events.handlers', 'What to run, in order.'), minItems: 1 },
  },
  { required: ['handlers'] },
);

export default defineModule({
  id: 'events',
  description: 'Runs handlers when something happens, such as a new certificate.',
  schema: field.object({
    subscriptions: field.list(subscription, 'Which handlers run for which events.'),
  }),

  caddyfile: {
    option: 'events',
    parse(line, previous) {
      const subscriptions = addUp(previous?.subscriptions, []);
      for (const each of line.block()) {
        if (each.name !== 'on') {
          throw each.error(`unknown subdirective "${each.name}"`, 'write "on <event> <handler>"');
        }
        const event = each.arg('event');
        const handlers: ModuleConfig[] = [each.module('events.handlers')];
        subscriptions.push({ events: [event === '*' ? '' : event], handlers });
      }
      return subscriptions.length > 0 ? { subscriptions } : {};
    },
  },

  async provision({ subscriptions = [] }, ctx) {
    for (const { events = [], modules = [], handlers } of subscriptions) {
      const loaded = await ctx.loadAll('events.handlers', handlers);
      const names = events.length === 0 || events.includes('') ? ['*'] : new Set(events);
      const concerns = ({ origin }: ServerEvent) =>
        modules.length === 0 || modules.some((each) => isWithin(origin, each));
      for (const handler of loaded) {
        for (const name of names) {
          ctx.events.on(name, (event) =>
            concerns(event) ? handler.handle(event, scopeOf(event)) : undefined,
          );
        }
      }
    }
    return {};
  },
});
