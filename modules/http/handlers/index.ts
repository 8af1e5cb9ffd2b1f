import { definePlugin } from '../../../sdk/index.ts';
import argon2id from './authentication/argon2id.ts';
import basic from './authentication/basic.ts';
import bcrypt from './authentication/bcrypt.ts';
import authentication from './authentication/handler.ts';
import hashPassword from './authentication/hash-password.ts';
import error from './error.ts';
import headers from './headers/handler.ts';
import intercept from './intercept/handler.ts';
import logAppend from './log-append.ts';
import map from './map.ts';
import push from './push.ts';
import rateLimit from './rate-limit/handler.ts';
import requestBody from './request-body.ts';
import rewrite from './rewrite/handler.ts';
import timeouts from './timeouts.ts';
import tracing from './tracing/index.ts';
import vars from './vars.ts';

/** The handlers that route, rewrite and guard requests. */
export default definePlugin({
  namespaces: [
    {
      name: 'http.authentication.providers',
      description: 'Find out who made a request.',
      methods: ['authenticate'],
    },
    {
      name: 'http.authentication.hashes',
      description: 'Ways to store passwords.',
      key: 'algorithm',
      methods: ['recognizes', 'compare'],
    },
  ],
  modules: [
    argon2id,
    authentication,
    basic,
    bcrypt,
    error,
    hashPassword,
    headers,
    intercept,
    logAppend,
    map,
    push,
    rateLimit,
    requestBody,
    rewrite,
    timeouts,
    tracing,
    vars,
  ],
});
