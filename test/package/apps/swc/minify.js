// Bundles the app's own code with the library, and minifies both. Other packages stay outside.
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
