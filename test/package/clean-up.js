import { rmSync } from 'node:fs';

/** With KEEP_APPS=1 the outside apps are left in place, to look into a failure. */
export default function cleanUp() {
  const folder = process.env.PACKAGE_TEST_FOLDER;
  if (process.env.KEEP_APPS) console.log(`The apps are in ${folder}`);
  else rmSync(folder, { recursive: true, force: true });
}
