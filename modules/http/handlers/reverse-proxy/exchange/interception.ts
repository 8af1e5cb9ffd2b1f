import {
  HttpError,
  type HttpRequest,
  type HttpResponse,
  type Next,
} from '../../../../../sdk/index.ts';
import type { ResponseHandler } from '../../intercept/response-handlers.ts';
import type { Delivery } from './delivery.ts';

/** How many proxies have let the request go on to the next handler. */
const PASSED_ON = 'http.reverse_proxy.passed_on';
const held = new WeakMap<HttpRequest, Delivery>();

/** The response that the running `handle_response` routes stand in for. */
export function heldResponse(request: HttpRequest, directive: string): Delivery {
  const delivery = held.get(request);
  if (delivery) return delivery;
  throw new HttpError(500, `${directive} works only in the handle_response routes of a proxy`);
}

/** Answers as a `handle_response` or `replace_status` says. */
export async function intercept(
  { status, routes }: ResponseHandler,
  delivery: Delivery,
  request: HttpRequest,
  response: HttpResponse,
  next: Next,
): Promise<void> {
  if (status) return delivery.send(response, status(request));
  held.set(request, delivery);
  const passOn: Next = (given) => {
    // A cache has to know that the answer depends on a gateway's leave, as after forward_auth.
    request.setPlaceholder(PASSED_ON, Number(request.placeholder(PASSED_ON) ?? 0) + 1);
    return next(given);
  };
  await (routes ? routes.handle(request, response, passOn) : passOn());
}
