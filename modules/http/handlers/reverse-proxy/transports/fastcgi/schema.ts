import { field } from '../../../../../../sdk/index.ts';
import { timeoutFields } from '../deadlines.ts';

export const schema = field.object({
  root: field.string("The site's root as the back end sees it. {http.vars.root} by default."),
  split_path: field.strings('What ends the name of a script, such as .php; PATH_INFO is the rest.'),
  resolve_root_symlink: field.boolean('Follows a root that is a symbolic link, on each request.'),
  env: field.map(field.string('A value.'), 'More variables. Placeholders are allowed.'),
  capture_stderr: field.boolean('Logs what the script writes to standard error.'),
  ...timeoutFields,
});

export const subdirectives = { split: 'split_path' };
