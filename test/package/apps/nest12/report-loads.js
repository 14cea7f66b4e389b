let port;

export function initialize(given) {
  port = given;
}

export function load(url, context, next) {
  port.postMessage(url);
  return next(url, context);
}
