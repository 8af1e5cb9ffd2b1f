import { definePlugin } from '../../sdk/index.ts';
import json from './json.ts';
import json5 from './json5.ts';
import jsonc from './jsonc.ts';
import toml from './toml.ts';
import typescript from './typescript/adapter.ts';
import types from './typescript/types.ts';
import yaml from './yaml.ts';

/** The adapters for formats that spell Caddy's JSON another way. */
export default definePlugin({ modules: [json, json5, jsonc, toml, types, typescript, yaml] });
