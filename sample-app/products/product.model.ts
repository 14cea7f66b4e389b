export interface Product {
  id: number;
  name: string;
  listCents: number;
}

export interface Review {
  stars: number;
  text: string;
}

export interface ProductCard {
  id: number;
  name: string;
  price: { listCents: number; cents: number };
}

export function discounted(listCents: number, percentOff = 0): number {
  return Math.round((listCents * (100 - percentOff)) / 100);
}
