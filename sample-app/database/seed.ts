export const SCHEMA = `
  create table products (id integer primary key, name text not null, cents integer not null);
  create table discounts (product_id integer primary key references products, percent integer not null);
  create table reviews (
    id serial primary key,
    product_id integer not null references products,
    stars integer not null,
    text text not null
  );
  create table stock (
    product_id integer primary key references products,
    available integer not null check (available >= 0)
  );
  create table reservations (
    order_id uuid,
    product_id integer references products,
    quantity integer not null,
    primary key (order_id, product_id)
  );
  create table coupons (code text primary key, percent integer not null);
  create table deliveries (note text primary key, details jsonb not null);
  create table orders (id uuid primary key, details jsonb not null);
`;

export const SEED = `
  insert into products values (1, 'Kettle', 5000), (2, 'Teapot', 2400), (3, 'Tea caddy', 1200);
  insert into discounts values (1, 20);
  insert into reviews (product_id, stars, text) values
    (1, 5, 'Boils in a minute.'),
    (1, 4, 'A little loud.'),
    (2, 5, 'Never drips.');
  insert into stock values (1, 100), (2, 50), (3, 10);
  insert into coupons values ('WELCOME10', 10);
`;
