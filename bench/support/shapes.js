// Each step makes one small object, with fields of its own as in a real app.
const INPUT = { id: 1 };

function chain(steps, byHand) {
  const names = Object.keys(steps);
  const needs = Object.fromEntries(names.map((name, i) => [name, [names[i - 1] ?? 'input']]));
  return { steps, needs, byHand, input: INPUT, expected: { j: 11 } };
}

const syncChain = chain(
  {
    a: ({ id }) => ({ a: id + 1 }),
    b: ({ a }) => ({ b: a + 1 }),
    c: ({ b }) => ({ c: b + 1 }),
    d: ({ c }) => ({ d: c + 1 }),
    e: ({ d }) => ({ e: d + 1 }),
    f: ({ e }) => ({ f: e + 1 }),
    g: ({ f }) => ({ g: f + 1 }),
    h: ({ g }) => ({ h: g + 1 }),
    i: ({ h }) => ({ i: h + 1 }),
    j: ({ i }) => ({ j: i + 1 }),
  },
  async (s, input) => s.j(s.i(s.h(s.g(s.f(s.e(s.d(s.c(s.b(s.a(input)))))))))),
);

const asyncChain = chain(
  {
    a: async ({ id }) => ({ a: id + 1 }),
    b: async ({ a }) => ({ b: a + 1 }),
    c: async ({ b }) => ({ c: b + 1 }),
    d: async ({ c }) => ({ d: c + 1 }),
    e: async ({ d }) => ({ e: d + 1 }),
    f: async ({ e }) => ({ f: e + 1 }),
    g: async ({ f }) => ({ g: f + 1 }),
    h: async ({ g }) => ({ h: g + 1 }),
    i: async ({ h }) => ({ i: h + 1 }),
    j: async ({ i }) => ({ j: i + 1 }),
  },
  async (s, input) => {
    const e = await s.e(await s.d(await s.c(await s.b(await s.a(input)))));
    return await s.j(await s.i(await s.h(await s.g(await s.f(e)))));
  },
);

export const page = {
  steps: {
    query: ({ id }) => ({ sku: id + 100 }),
    product: async ({ sku }) => ({ cents: sku * 10 }),
    stock: async ({ sku }) => ({ units: sku - 98 }),
    reviews: async ({ sku }) => ({ stars: sku - 93 }),
    discount: async ({ sku }) => ({ off: sku - 91 }),
    price: ({ cents }, { off }) => ({ due: cents - off }),
    rating: ({ stars }) => ({ mean: stars / 2 }),
    delivery: ({ cents }, { units }) => ({ days: cents > 0 && units > 0 ? 1 : 7 }),
    offer: ({ due }, { days }) => ({ total: due + days }),
    view: ({ cents }, { total }, { mean }) => ({ was: cents, now: total, mean }),
  },
  needs: {
    query: ['input'],
    product: ['query'],
    stock: ['query'],
    reviews: ['query'],
    discount: ['query'],
    price: ['product', 'discount'],
    rating: ['reviews'],
    delivery: ['product', 'stock'],
    offer: ['price', 'delivery'],
    view: ['product', 'offer', 'rating'],
  },
  async byHand(s, input) {
    const query = s.query(input);
    const [product, stock, reviews, discount] = await Promise.all([
      s.product(query),
      s.stock(query),
      s.reviews(query),
      s.discount(query),
    ]);
    const offer = s.offer(s.price(product, discount), s.delivery(product, stock));
    return s.view(product, offer, s.rating(reviews));
  },
  input: INPUT,
  expected: { was: 1010, now: 1001, mean: 4 },
};

/** The page's steps as one runner class has them, each with a `Results` parameter. */
const withResults = {
  query: ({ input }) => ({ sku: input.id + 100 }),
  product: async ({ query }) => ({ cents: query.sku * 10 }),
  stock: async ({ query }) => ({ units: query.sku - 98 }),
  reviews: async ({ query }) => ({ stars: query.sku - 93 }),
  discount: async ({ query }) => ({ off: query.sku - 91 }),
  price: ({ product, discount }) => ({ due: product.cents - discount.off }),
  rating: ({ reviews }) => ({ mean: reviews.stars / 2 }),
  delivery: ({ product, stock }) => ({ days: product.cents > 0 && stock.units > 0 ? 1 : 7 }),
  offer: ({ price, delivery }) => ({ total: price.due + delivery.days }),
  view: ({ product, offer, rating }) => ({
    was: product.cents,
    now: offer.total,
    mean: rating.mean,
  }),
};

const loaders = Array.from({ length: 49 }, (_, index) => async ({ id }) => ({ part: id + index }));
const names = loaders.map((_, index) => `part${index}`);
const fan = {
  steps: {
    ...Object.fromEntries(names.map((name, index) => [name, loaders[index]])),
    join: (...parts) => ({ sum: parts.reduce((sum, { part }) => sum + part, 0) }),
  },
  needs: { ...Object.fromEntries(names.map((name) => [name, ['input']])), join: names },
  byHand: async (s, input) => s.join(...(await Promise.all(loaders.map((load) => load(input))))),
  input: INPUT,
  expected: { sum: 1225 },
};

export const SHAPES = {
  'chain of 10 sync': syncChain,
  'chain of 10 async': asyncChain,
  'page of 10, 4 async': page,
  'the page, taken by name': { ...page, isByName: true },
  'the page, in one class': { ...page, withResults },
  '49 async, joined': fan,
};
