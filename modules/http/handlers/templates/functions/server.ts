// Functions that ask the server or its plugins.
import { HttpError } from '../../../../../sdk/index.ts';
import {
  anything,
  fixed,
  integer,
  ofText,
  text,
  variadic,
  type Callable,
} from '../values/callable.ts';
import { fromPlain, toPlain } from '../values/plain.ts';
import type { Page, PageFunctions } from './page.ts';

export const pluginFunction =
  ({ rendering }: Page, name: string): Callable =>
  (args) => {
    const plain = args.map((each) => toPlain(each));
    return fromPlain(rendering.effect('callPlugin', name, plain));
  };

const placeholderOf = ({ rendering }: Page, name: string) => rendering.effect('placeholder', name);

const placeholder = (page: Page) => ofText((name) => placeholderOf(page, name));

export const server: PageFunctions = {
  placeholder,
  ph: placeholder,
  env: (page) => ofText((name) => placeholderOf(page, `env.${name}`)),
  expandenv: (page) =>
    ofText((value) =>
      value.replace(/\$(?:(\w+)|\{(\w*)\})/g, (_, bare, braced) =>
        placeholderOf(page, `env.${bare ?? braced}`),
      ),
    ),
  httpError: () =>
    fixed([integer], (status) => {
      throw new HttpError(status);
    }),
  maybe: (page) =>
    variadic([text], anything, (name, args) =>
      page.rendering.job.functions.has(name) ? pluginFunction(page, name)(args) : '',
    ),
};
