#!/usr/bin/env node
import { launch } from './launch.js';

launch(new URL('../from-source.ts', import.meta.url));
