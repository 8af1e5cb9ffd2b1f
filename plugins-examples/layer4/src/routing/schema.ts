import { field, type ConfigOf } from 'tsddy/sdk';

export const matcherSetsSchema = (description: string) =>
  field.list(field.moduleMap('layer4.matchers', 'Matchers that must all match.'), description);

const route = field.object({
  match: matcherSetsSchema('The route applies if any set matches, or if there is none.'),
  handle: field.modules('layer4.handlers', 'The handlers, in the order they run.'),
});

/** What servers, subroutes and the listener wrapper have alike. */
export const routingSchema = field.object({
  routes: field.list(route, 'The routes, in the order they are tried.'),
  matching_timeout: field.duration('How long a client has to show what it is. 3s by default.'),
});

export type RoutingConfig = ConfigOf<typeof routingSchema>;
