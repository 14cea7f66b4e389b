import { createHash } from 'node:crypto';
import { Markup, markup } from '../markup.js';
import { GRAPH_STYLES } from '../picture/styles.js';
import { LOGO } from './sidebar.js';
import { PAGE_STYLES, WATERFALL_STYLES } from './styles.js';

export interface View {
  readonly status: 200 | 404 | 500;
  readonly title: string;
  readonly main: Markup;
  /** Rules for this view alone. They are not escaped, so they hold no names. */
  readonly styles?: string;
}

export interface Page {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

const FAVICON = `data:image/svg+xml,${encodeURIComponent(LOGO.source)}`;

/** Wraps a view in a document that may run no script and load nothing. */
export function documentOf({ status, title, main, styles = '' }: View, sidebar: Markup): Page {
  const sheet = PAGE_STYLES + GRAPH_STYLES + WATERFALL_STYLES + styles;
  const policy = [
    "default-src 'none'",
    `style-src 'sha256-${createHash('sha256').update(sheet).digest('base64')}'`,
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ];
  const headers = {
    'Content-Type': 'text/html; charset=utf-8',
    'Content-Security-Policy': policy.join('; '),
    'Cache-Control': 'no-store',
    'Referrer-Policy': 'no-referrer',
    'X-Content-Type-Options': 'nosniff',
  };
  const { source: body } = markup`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <meta name="robots" content="noindex">
        <title>${title}</title>
        <link rel="icon" href="${FAVICON}">
        <style>${new Markup(sheet)}</style>
      </head>
      <body>
        <a class="skip-link" href="#main">Skip to the workflow</a>
        ${sidebar}
        <main id="main">${main}</main>
      </body>
    </html>`;
  return { status, headers, body };
}
