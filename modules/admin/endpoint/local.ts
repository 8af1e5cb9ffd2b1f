import { defaultAdminAddress, type Context } from '../../../sdk/index.ts';
import type { AdminConfig } from '../schema.ts';
import { listenAddress } from './address.ts';
import type { EndpointPlan } from './endpoint.ts';
import { isEveryInterface, originCheck } from './origins.ts';
import type { Router } from './router.ts';

/** The endpoint that trusts whoever can connect to it, web pages excepted. */
export function localEndpoint(config: AdminConfig, router: Router, ctx: Context): EndpointPlan {
  const address = listenAddress(config.listen, defaultAdminAddress(), ctx, 'listen');
  if (isEveryInterface(address)) {
    ctx.warn('whoever can reach this address, on any interface, controls the server', 'listen');
  }
  return {
    address,
    answerFor(bound) {
      const check = originCheck(config, bound);
      return router.behind((request, response) => {
        check(request, response);
        return () => undefined;
      }, bound);
    },
  };
}
