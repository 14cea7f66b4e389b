import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Param } from '@nestjs/common';
import {
  allOf,
  each,
  firstOf,
  listOf,
  maybe,
  ModelWrapper,
  type Option,
  optional,
  resultOf,
  settled,
  StepContext,
  TwConstraint,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { type Browser, type BrowserContextOptions, chromium, type Page } from 'playwright-core';
import { flush } from '../support/async.js';
import { findProgram, PROGRAMS } from '../support/programs.js';
import { component, constrain, type } from './graphs.js';
import { serve, serveWorkflow } from './serve.js';

const HTML = `</samp></title></svg><img src=x onerror="document.title='hacked'"><script>alert('&amp;')</script>`;

class Card extends ModelWrapper<string> {}
class Line {}
class Hold {}
class Coupon {}
class Receipt {}
class Checkout extends WorkflowRunner.for({ input: Card, output: Receipt }) {}

@Injectable()
class Shop {
  @TwEntrypoint({ returns: listOf(Line) })
  lines(_card: Card) {
    return [new Line(), new Line()];
  }

  @TwEntrypoint({ returns: optional(Coupon) })
  coupon(_card: Card) {
    return null;
  }

  @TwConstraint(Coupon)
  @TwEntrypoint()
  thank(): void {}

  @TwConstraint(Coupon, { hasNone: true })
  @TwEntrypoint()
  advertise(): void {}

  @TwEntrypoint({ params: [each(Line)], returns: Hold, compensate: 'release' })
  async reserve(_line: Line) {
    await flush();
    return new Hold();
  }

  release() {}

  @TwEntrypoint({
    params: [Card, listOf(Hold), optional(Coupon)],
    returns: Receipt,
    timeout: 30_000,
  })
  async charge(card: Card, _holds: Hold[], _coupon: Option<Coupon>) {
    if (card.value === 'bad') throw new Error(HTML);
    return new Receipt();
  }
}

@Controller()
class ShopController {
  constructor(private readonly checkout: Checkout) {}

  @Get('pay/:card')
  pay(@Param('card') card: string) {
    return this.checkout.run(new Card(card));
  }
}

let browser: Browser;
/** Whatever a page logs, shows in a dialog or fetches: a breach of its security policy is logged. */
const surprises: string[] = [];

beforeAll(async () => {
  const offline = ['background-networking', 'component-update', 'sync', 'quic', 'gpu'];
  browser = await chromium.launch({
    executablePath: findProgram(PROGRAMS.browser),
    args: ['--no-first-run', ...offline.map((feature) => `--disable-${feature}`)],
  });
});
afterEach(async () => {
  await Promise.all(browser.contexts().map((context) => context.close()));
  expect(surprises.splice(0)).toEqual([]);
});
afterAll(() => browser.close());

async function visit(url: string, options?: BrowserContextOptions) {
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 }, ...options });
  page.on('console', (message) => surprises.push(message.text()));
  page.on('dialog', (dialog) => (surprises.push(dialog.message()), dialog.dismiss()));
  page.on('request', (request) => request.isNavigationRequest() || surprises.push(request.url()));
  await page.goto(url);
  return page;
}

/** Opens the page after one run that succeeded and then one that failed. */
async function visitShop(options?: BrowserContextOptions) {
  const { get, origin } = await serve(
    {
      imports: [
        TypedWorkflowModule.forFeature({ runner: Checkout }),
        WorkflowDevtoolsModule.register(),
      ],
      providers: [Shop],
      controllers: [ShopController],
    },
    { setUp: (app) => app.setGlobalPrefix('api') },
  );
  expect((await get('/api/pay/good')).status).toBe(200);
  expect((await get('/api/pay/bad')).status).toBe(500);
  return visit(`${origin}/api/workflows`, options);
}

async function choose(page: Page, outcome: string) {
  const runs = page.getByRole('navigation', { name: 'Recent runs' });
  await runs.getByRole('link', { name: outcome }).click();
  await page.waitForURL(/run=/);
}

const step = (page: Page, method: string) =>
  page.locator('.graph .step', { hasText: `Shop.${method}` });
const row = (page: Page, method: string) =>
  page.locator('.waterfall > li', { has: page.locator('.who', { hasText: method }) });
const styleOf = (locator, property: string): Promise<string> =>
  locator
    .first()
    .evaluate((element, name) => getComputedStyle(element).getPropertyValue(name), property);

const overflowingTexts = (page: Page) =>
  page.locator('.node, .label, .tag').evaluateAll(
    (groups) =>
      groups.filter((group) => {
        const frame = group.querySelector('rect')!.getBoundingClientRect();
        const texts = [...group.querySelectorAll('text')].map((text) =>
          text.getBoundingClientRect(),
        );
        return texts.some(({ left, right }) => left < frame.left || right > frame.right);
      }).length,
  );

it('draws steps as boxes and types on edges, with each kind of edge told apart', async () => {
  const page = await visitShop();

  expect((await page.locator('.graph .method').allTextContents()).sort()).toEqual(
    'advertise charge coupon lines reserve thank'.split(' '),
  );
  expect(await page.locator('.side text').allTextContents()).toEqual(['input', 'output']);
  expect((await page.locator('.label text').allTextContents()).sort().join(', ')).toBe(
    'Card, Card, Card, Coupon?, Receipt, each Line, if Coupon, listOf(Hold), unless Coupon',
  );
  const looks = ['plain', 'optional', 'each', 'if', 'unless'].map(async (kind) => {
    const edge = page.locator(`.graph .edge.${kind}`).first();
    const dashes = await styleOf(edge.locator('.line'), 'stroke-dasharray');
    return dashes + (await edge.locator('.head').getAttribute('d'));
  });
  expect(new Set(await Promise.all(looks)).size).toBe(5);
  expect(await page.getByRole('list', { name: 'Legend' }).getByRole('listitem').count()).toBe(5);

  expect(await overflowingTexts(page)).toBe(0);
});

it('colours the graph of a chosen run, and shows its waterfall', async () => {
  const page = await visitShop();
  const fills = () =>
    Promise.all(
      ['lines', 'thank', 'reserve', 'charge'].map((name) =>
        styleOf(step(page, name).locator('.box'), 'fill'),
      ),
    );
  expect(new Set(await fills()).size).toBe(1);

  await choose(page, 'Failed');

  expect(new Set(await fills()).size).toBe(4);
  const signs = await page
    .locator('.graph .icon path')
    .evaluateAll((paths) => paths.map((path) => path.getAttribute('d')));
  expect(new Set(signs).size).toBe(4);
  expect(
    await page.getByRole('link', { name: /^Shop.reserve: undone.*critical path$/ }).count(),
  ).toBe(1);
  expect(await page.locator('.label.critical text').allTextContents()).toContain('listOf(Hold)');
  expect(await row(page, 'thank').innerText()).toContain(
    'Runs only when Coupon has a value, but Shop.coupon gave none.',
  );
  expect(await row(page, 'reserve').innerText()).toContain('2 calls undone');

  const [reserve, charge] = await Promise.all(
    ['reserve', 'charge'].map((name) => row(page, name).locator('.bar').boundingBox()),
  );
  expect(charge!.x).toBeGreaterThan(reserve!.x);
  expect(await row(page, 'reserve').locator('.undo').isVisible()).toBe(true);
});

it("shows an error's HTML as text", async () => {
  const page = await visitShop();
  await choose(page, 'Failed');

  expect(await page.locator('.run-error').innerText()).toBe(`Error: ${HTML}`);
  expect(await row(page, 'charge').locator('samp').innerText()).toBe(`Error: ${HTML}`);
  expect(await page.locator('img, script').count()).toBe(0);
  expect(await page.title()).toMatch(/^Run #\d+ · Checkout$/);
});

it('shows the HTML in any name as text', async () => {
  const name = (kind: string) => `"'><img>${kind}&lt;`;
  const steps = component(name('Class'), {
    [name('find')]: { returns: optional(type(name('Type'))), run: () => null },
    [name('use')]: { takes: [name('Type')] },
    last: { run: () => Promise.reject(Object.assign(new Error('No'), { name: name('Error') })) },
  });
  const { runner, origin } = await serveWorkflow([steps], { name: name('Flow') });
  await runner.run().catch(() => {});
  const page = await visit(`${origin}/workflows`);
  expect(await page.locator('img').count()).toBe(0);
  await choose(page, 'Failed');

  expect(await page.locator('img').count()).toBe(0);
  expect(await page.getByRole('heading', { level: 1 }).innerText()).toBe(name('Flow'));
  expect(await page.locator('.label text').textContent()).toBe(name('Type'));
  expect(await page.locator('.method').allTextContents()).toContain(name('use'));
  expect(await page.locator('.notes').allInnerTexts()).toEqual([
    `Needs ${name('Type')}, but ${name('Class')}.${name('find')} gave none.`,
    // On a slow machine it begins by saying that the step before held the event loop.
    expect.stringContaining(`${name('Error')}: No`),
  ]);
});

it('works by keyboard alone', async () => {
  const page = await visitShop();
  const tabTo = async (text: string) => {
    for (let presses = 0; presses < 20; presses++) {
      await page.keyboard.press('Tab');
      if ((await page.locator(':focus').textContent())!.includes(text)) return;
    }
    throw new Error(`The focus never came to ${text}.`);
  };
  await tabTo('Succeeded');
  await page.keyboard.press('Enter');
  await page.waitForURL(/run=/);
  await tabTo('Shop.thank');

  expect(await styleOf(page.locator(':focus'), 'outline-style')).toBe('solid');
  expect(await styleOf(page.locator('.graph .edge.if'), 'opacity')).toBe('1');
  expect(await styleOf(page.locator('.graph .edge.each'), 'opacity')).toBe('0.15');
  await page.keyboard.press('Enter');
  expect(await page.locator(':target').innerText()).toMatch(/Shop.thank\s+Skipped/);
});

it('follows the colour scheme', async () => {
  const page = await visitShop({ colorScheme: 'light' });
  const brightness = async (property: string) =>
    Number(/\d+/.exec(await styleOf(page.locator('body'), property))![0]);
  const isDark = async () => (await brightness('color')) > (await brightness('background-color'));

  expect(await isDark()).toBe(false);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await isDark()).toBe(true);
});

it('fits a narrow window, where the graph can be had at its actual size', async () => {
  const page = await visitShop({ viewport: { width: 360, height: 700 } });
  const pageWidth = () => page.evaluate(() => document.documentElement.scrollWidth);
  const graph = page.locator('.graph');
  const actualWidth = Number(await graph.getAttribute('width'));
  expect(await pageWidth()).toBe(360);
  await choose(page, 'Failed');
  expect((await graph.boundingBox())!.width).toBeLessThan(actualWidth);

  await page.getByLabel('Actual size').check();

  expect((await graph.boundingBox())!.width).toBe(actualWidth);
  expect(await pageWidth()).toBe(360);
});

it('draws an edge from each producer of every source, and folds its warnings away', async () => {
  const compensate = { method: 'refund', timeout: 5_000, retry: { attempts: 3 } };
  const shop = component('Shop', {
    member: { run: () => true },
    lines: { run: () => [1, 2] },
    discounted: {},
    full: {},
    tax: { gives: 'Fee', params: [each('lines')] },
    postage: { gives: 'Fee' },
    fraud: { run: () => Promise.reject(new Error('No answer.')) },
    total: { params: [firstOf('discounted', 'full'), allOf(type('Fee')), maybe('full')] },
    charge: { params: ['total', settled('fraud'), StepContext], compensate, idempotent: true },
    mail: { params: ['total', 'total'], after: ['charge'] },
  });
  shop.prototype.refund = () => {};
  constrain(shop, 'discounted', 'member', { is: true });
  constrain(shop, 'full', 'member', { is: false });
  const { origin, runner } = await serveWorkflow([shop], { output: resultOf(shop, 'charge') });
  await runner.run();
  const page = await visit(`${origin}/workflows`);

  expect((await page.locator('.label text').allTextContents()).sort().join('; ')).toBe(
    'after charge; allOf(Fee); allOf(Fee); charge; each lines; ' +
      'firstOf(discounted, full); firstOf(discounted, full); if member is false; ' +
      'if member is true; maybe(full); settled(fraud); total; total; total',
  );
  expect(await page.getByRole('list', { name: 'Legend' }).innerText()).toContain('After it has');
  expect(await step(page, 'charge').locator('.tag').count()).toBe(4);
  expect(await overflowingTexts(page)).toBe(0);

  const warning = page.getByText('REPEATED_PARAMETER');
  expect(await warning.isVisible()).toBe(true);
  await page.getByText('1 warning').click();
  expect(await warning.isVisible()).toBe(false);

  await choose(page, 'Succeeded');
  expect(await row(page, 'full').innerText()).toContain('Runs only when Shop.member is false');
});
