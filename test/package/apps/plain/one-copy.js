import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const found = { same: [], different: [] };

for (const subpath of ['', '/testing', '/devtools']) {
  const required = require(`nestjs-typed-workflow${subpath}`);
  const imported = await import(`nestjs-typed-workflow${subpath}`);
  for (const name of Object.keys(imported)) {
    found[required[name] === imported[name] ? 'same' : 'different'].push(name);
  }
}
console.log(JSON.stringify(found));
