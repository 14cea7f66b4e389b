// Bundles the app's own code with the library, and minifies both. Other packages stay outside.
// eslint-disable-next-line @typescript-eslint/no-require-imports -- this app is CommonJS
const webpack = require('webpack');

const isBundled = (request) => /^(\.|nestjs-typed-workflow)/.test(request);

webpack(
  {
    mode: 'production',
    target: 'node',
    entry: './dist/main-one-class.js',
    output: { path: `${__dirname}/minified`, filename: 'main.js' },
    externals: ({ request }, done) =>
      done(null, isBundled(request) ? undefined : `commonjs ${request}`),
  },
  (error, stats) => console.log(JSON.stringify(error ? [error.message] : stats.toJson().errors)),
);
