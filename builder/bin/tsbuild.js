#!/usr/bin/env node
import { launch } from './launch.js';

launch(new URL('../cli/main.ts', import.meta.url));
