import { definePlugin } from '../../../sdk/index.ts';
import clientIp from './client-ip.ts';
import expression from './expression/matcher.ts';
import headerRegexp from './header-regexp.ts';
import header from './header.ts';
import method from './method.ts';
import not from './not.ts';
import pathRegexp from './path-regexp.ts';
import path from './path/matcher.ts';
import protocol from './protocol.ts';
import query from './query.ts';
import remoteIp from './remote-ip.ts';
import tls from './tls.ts';
import urlPattern from './url-pattern/matcher.ts';
import varsRegexp from './vars-regexp.ts';
import vars from './vars.ts';

/** The request matchers. */
export default definePlugin({
  modules: [
    clientIp,
    expression,
    header,
    headerRegexp,
    method,
    not,
    path,
    pathRegexp,
    protocol,
    query,
    remoteIp,
    tls,
    urlPattern,
    vars,
    varsRegexp,
  ],
});
