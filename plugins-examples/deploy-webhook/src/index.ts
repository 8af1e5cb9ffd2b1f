import { definePlugin } from 'tsddy/sdk';
import admin from './admin.ts';
import handler from './handler.ts';

export default definePlugin({ modules: [handler, admin] });
