import { definePlugin } from 'tsddy/sdk';
import app from './app.ts';
import exec from './exec.ts';

export default definePlugin({ modules: [app, exec] });
