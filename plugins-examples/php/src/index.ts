// The app keeps a php-fpm running (app.ts, fpm.ts), and the handler sends it requests (handler.ts).
import { definePlugin } from 'tsddy/sdk';
import { adminApi, app } from './app.ts';
import handler from './handler.ts';

export default definePlugin({ modules: [app, handler, adminApi] });
