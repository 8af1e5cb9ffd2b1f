import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'http.handlers.invoke',
  stateless: true,
  description: "Runs one of the server's named routes.",
  schema: field.object({ name: field.string('The name of the route.') }, { required: ['name'] }),
  caddyfile: { directive: 'invoke', parse: (line) => ({ name: line.arg('route name') }) },
  provision: ({ name }) => ({
    explain: 'run',
    handle(request, response, next) {
      const route = request.routing.namedRoute(name);
      if (!route) throw new Error(`this server has no named route "${name}"`);
      return route.handle(request, response, next);
    },
  }),
});
